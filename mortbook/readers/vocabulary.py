"""The names that people give to columns and to the sexes."""

import re
import unicodedata
from dataclasses import dataclass

from mortbook.readers.ages import AgeGroup, parse_age

QUANTITIES = ("deaths", "exposure", "population", "mx", "qx", "lx", "ex")
ROLES = ("year", "age", "sex", *QUANTITIES, "value")

# Spelled without spaces, accents or punctuation. "rate", "dx", "nx", "ex" and
# "people" mean different things in different tables: see columns.py.
_NAMES = {
    "year": "year years yr period time timeperiod calendaryear yearofdeath jahr annee "
    "ano anno jaar",
    "age": "age ages x agex agegroup agegroups agegrp ageclass ageband ageinterval "
    "ageyears ageinyears exactage agestart agegrpstart alter edad eta alder leeftijd",
    "sex": "sex gender geschlecht sexe sexo",
    "deaths": "deaths death d ndeaths numberofdeaths deathcount deathcounts dead dxt",
    "exposure": "exposure exposures expo expos exposuretorisk exposedtorisk "
    "personyears py pyrs centralexposure midyearpopulation ext",
    "population": "population1january populationon1january 1januarypopulation "
    "populationjan1 popjan1 jan1population jan1",
    "people": "population populations pop",
    "mx": "mx nmx mxt centraldeathrate centralrate",
    "rate": "rate rates deathrate deathrates mortalityrate mortalityrates asdr asmr",
    "qx": "qx nqx q qxt probabilityofdying probabilityofdeath deathprobability",
    "lx": "lx survivors",
    "lived": "nlx tx",
    "dx": "dx ndx",
    "nx": "nx nnx",
    "ex": "e ex lifeexpectancy",
    "value": "value values obsvalue",
    "cohort": "cohort birthyear yearofbirth birthcohort",
    "place": "country region area state location geo popname province county",
}
_SEXES = {
    "female": "f w female females woman women girls frauen weiblich femmes mujeres",
    "male": "m male males man men boys manner mannlich hommes hombres",
    "total": "t b total both bothsexes all persons insgesamt ensemble",
}
_ROLE_OF = {name: role for role, names in _NAMES.items() for name in names.split()}
_SEX_OF = {name: sex for sex, names in _SEXES.items() for name in names.split()}
_PER = re.compile(
    r"(?:per|/)[ _]?(10{0,2}[ ,._']?000|100k|100|thousand)(?![,.]?\d)", re.I
)


@dataclass(frozen=True)
class Meaning:
    """What a name says; each field is empty where it says nothing."""

    role: str = ""
    sex: str = ""
    age: AgeGroup | None = None


def words(name: str) -> list[str]:
    """A name's words, in lower case and without accents."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    return re.findall(r"[^\W_]+", plain.lower())


def parse_sex(label: str) -> str:
    """Return "female", "male" or "total", or nothing if the label is none of them."""
    return _SEX_OF.get("".join(words(label)), "")


def per_in(text: str) -> int | None:
    """The 1000 of `rate per 1,000`."""
    match = _PER.search(text)
    if match is None:
        return None
    digits = match[1].lower().replace("thousand", "1k").replace("k", "000")
    return int(re.sub(r"\D", "", digits))


def meaning(name: str) -> Meaning:
    """Read a name such as `Dx`, `Women`, `deaths_male` or `Rate per 1,000`."""
    if age := parse_age(name):
        return Meaning(age=age)
    if name in ("Lx", "L(x)"):
        return Meaning("lived")
    per = _PER.search(name)
    parts = words(name[: per.start()] if per else name)
    if sex := _SEX_OF.get("".join(parts)):
        return Meaning(sex=sex)
    role, sex = _ROLE_OF.get("".join(parts), ""), ""
    if not role and len(sexes := [part for part in parts if part in _SEX_OF]) == 1:
        role = _ROLE_OF.get("".join(part for part in parts if part != sexes[0]), "")
        sex = _SEX_OF[sexes[0]] if role else ""
    return Meaning("rate" if per and role == "deaths" else role, sex)
