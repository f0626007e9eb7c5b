"""`read_table` on small files of each form. Most hold the rates of `RATES`."""

import gzip
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mortbook as mb
from mortbook import DataError, DataNotice, read_table
from mortbook.readers import sheet, text
from mortbook.readers.ages import parse_age
from mortbook.readers.years import parse_year

RATES = [[0.02, 0.01], [0.04, 0.03]]  # ages 70 and 71, by 2000 and 2001
LONG = "year,age,mx\n2000,70,0.02\n2000,71,0.04\n2001,70,0.01\n2001,71,0.03\n"
WIDE = "age,2000,2001\n70,0.02,0.01\n71,0.04,0.03\n"
COUNTS = (
    "year,age,deaths,exposure\n"
    "2000,70,40,2000\n2000,71,80,2000\n2001,70,20,2000\n2001,71,60,2000\n"
)
DEATHS = "age,2000,2001\n70,40,20\n71,80,60\n"
EXPOSURE = "age,2000,2001\n70,2000,2000\n71,2000,2000\n"
POPULATION = "age,2000,2001,2002\n70,1900,2100,1900\n71,2200,1800,2200\n"
PER_1000 = "age,2000,2001\n70,20,10\n71,40,30\n"


def read(content, *arguments, **options):
    for key in {"exposure", "population"} & set(options):
        options[key] = io.StringIO(options[key])
    return read_table(io.StringIO(content), *arguments, **options)


def check(surface):
    assert (list(surface.ages), list(surface.years)) == ([70, 71], [2000, 2001])
    np.testing.assert_allclose(surface.rates, RATES)


def with_column(table, name, *values):
    """The table's rows once for each value; only the first keeps the rates."""
    head, *rows = table.splitlines()
    lines = [f"{values[0]},{row}" for row in rows]
    lines += [f"{v},{row.replace('0.0', '0.00')}" for v in values[1:] for row in rows]
    return "\n".join([f"{name},{head}", *lines]) + "\n"


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name.lstrip("_"))
        for row in rows:
            page.append(row)
    book.save(file)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize(
    "content",
    [
        LONG,
        LONG.upper(),
        LONG.rstrip(),
        LONG.replace(",", " , "),
        "mx\tyear\tage\tqx\n0,02\t2000\tAge 70\t0,02\n0,04\t2000\tAge 71\t0,04\n"
        "0,01\t2001\tAge 70\t0,01\n0,03\t2001\tAge 71\t0,03\n",
        '"North, 1950 to 2020"\n' + COUNTS.replace(",", " ,"),
        LONG.replace(",", "\t"),
        LONG.replace(",", " "),
        LONG.replace(",", "    ").replace("mx", "Death rate"),
        LONG.replace(",", ";").replace(".", ","),
        LONG.replace(",", " ").replace(".", ","),
        LONG.replace("\n", ",,\n,,\n"),
        LONG.replace("0.02", "2E-2").replace("2000", "2000.0"),
        LONG.replace("mx\n", "mx\n----,---,--\n"),
        LONG.replace("mx\n", "mx\n,(years),(per person)\n"),
        LONG.replace("2001,70", "# revised\nyear,age,mx\n2001,70"),
        "sep=;\n" + LONG.replace(",", ";"),
        "Deaths by sex, age, year\nTable 3, 2000, 2001\n\n" + LONG,
        "Table 3: ages 70 to 71, 2000 and 2001\n" + LONG.replace(",", " "),
        LONG + '\nSource: an office, 2020\n"1 Provisional, 2001"\n© 2021\n',
        LONG.replace(",", " ") + "1 Provisional figures for 2001\nSource: ONS 2020\n",
        "Period,Alter,Rate\n2001,71,.03\n2000,70,.02\n2001,70,.01\n2000,71,.04\n",
        '"","year","age","mx"\n"1",2000,70,.02\n"2",2000,71,.04\n"3",2001,70,.01\n'
        '"4",2001,71,.03\n',
        COUNTS,
        COUNTS.replace("deaths,exposure", "Dx,Nx"),
        COUNTS.replace("deaths,exposure", "dx,ex"),
        COUNTS.replace("deaths,exposure", "D,E"),
        pd.read_csv(io.StringIO(LONG)).to_string(),
        COUNTS.replace("deaths,exposure", "Total deaths,Person-years"),
        COUNTS.replace(",2000\n", ',"2,000.0"\n'),
        COUNTS.replace(",", ";").replace(";2000\n", ";2.000,0\n"),
        COUNTS.replace(",", "\t").replace("\t2000\n", "\t2\u202f000\n"),
        COUNTS.replace(",2000\n", ",2'000\n"),
        "year,age,measure,value\n"
        + "".join(
            f"{y},{a},Deaths,{d}\n{y},{a},Exposure,{e}\n"
            for y, a, d, e in (row.split(",") for row in COUNTS.split()[1:])
        ),
        "Utopia, Death rates (period 1x1)\n" + WIDE,
        ",mx,\n" + WIDE,
    ],
    ids=lambda _: "",
)
def test_tables_that_need_no_argument(content):
    check(read(content))


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        WIDE.replace("age", ""),
        WIDE.replace("age", "Idade"),
        WIDE.replace("age", "year"),
        "Probabilities of dying\n" + LONG.replace("mx", "rate"),
        WIDE.replace("age,", "").replace(",", " "),
        WIDE.replace(",2", ",X2"),
        ",Year,\n" + WIDE,
        WIDE + "1,Provisional figures for one year\n",
        "year,70,71\n2000,0.02,0.04\n2001,0.01,0.03\n",
        LONG.replace("mx", "value"),
        LONG.replace("mx", "m"),
    ],
    ids=lambda _: "",
)
def test_numbers_with_no_name_need_their_kind(content):
    with pytest.raises(DataError, match=r"kind='mx'.*kind='qx'.*kind='deaths'"):
        read(content)
    check(read(content, kind="mx"))


@pytest.mark.parametrize(
    ("content", "given", "remedy"),
    [
        (PER_1000, {"kind": "rates"}, {"per": 1000}),
        (
            PER_1000.replace("0,", "0.0,").replace("70.0", "70"),
            {"kind": "mx"},
            {"per": 1000},
        ),
        (
            "age,2000,2001\n70,2000,1000\n71,4000,3000\n",
            {"kind": "mx"},
            {"per": 100_000},
        ),
        (
            COUNTS.replace(",", ";").replace(";2000\n", ";2.000\n"),
            {},
            {"thousands": "."},
        ),
        (
            COUNTS.replace(",", "\t").replace("\t2000\n", "\t2,000\n"),
            {},
            {"thousands": ","},
        ),
        (
            "age;2000;2001\n70;20,000;10,000\n71;40,000;30,000\n",
            {"kind": "mx", "per": 1000},
            {"decimal": ","},
        ),
        (COUNTS.replace(",2000\n", ",2.000\n"), {}, {"thousands": "."}),
        (LONG.partition("\n")[2], {}, {"names": ["year", "age", "mx"]}),
        (LONG.replace("age", "idade"), {}, {"columns": {"age": "idade"}}),
        (LONG.replace("year", "rok"), {}, {"columns": {"year": "rok"}}),
        (with_column(LONG, "Country", "A", "B"), {}, {"where": {"Country": "A"}}),
        (with_column(LONG, "Group", "7", "8"), {}, {"where": {"Group": "7"}}),
        (
            with_column(LONG, "sex", "1", "2"),
            {},
            {"where": {"sex": "1"}, "sex": "male"},
        ),
        (with_column(LONG, "Gender", "Women", "Men"), {}, {"sex": "female"}),
    ],
    ids=lambda _: "",
)
def test_an_ambiguity_names_the_argument_that_settles_it(content, given, remedy):
    with pytest.raises(DataError) as error:
        read(content, **given)
    for name, value in remedy.items():
        assert f"{name}={value!r}" in str(error.value)
    check(read(content, **given, **remedy))


@pytest.mark.parametrize(
    ("content", "options", "notice"),
    [
        ("Rates per 1,000\n" + PER_1000, {"kind": "mx"}, "per 1,000"),
        (
            "year,age,Deaths per 1000\n2000,70,20\n2000,71,40\n2001,70,10\n2001,71,30",
            {},
            "per 1,000",
        ),
        (COUNTS.replace(",2000\n", ',"2,000"\n'), {}, "decimal=','"),
        (COUNTS.replace("exposure", "Population"), {}, "mid-year"),
        (COUNTS + "2001,Total,80,4000\n2001,Unknown,1,0\n", {}, "left out 2 row"),
        (DEATHS + "Total,120,80\n", {"exposure": EXPOSURE}, "left out 1 row"),
        (
            DEATHS,
            {"exposure": "age,2000,2001,2002\n70,2000,2000,9\n71,2000,2000,9\n"},
            "2 shared years",
        ),
        (
            DEATHS,
            {"population": POPULATION},
            "1 January",
        ),
    ],
    ids=lambda _: "",
)
def test_what_is_assumed_or_left_out_is_said(content, options, notice):
    with pytest.warns(DataNotice, match=notice):
        check(read(content, **options))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("year,age,mx\n", {}, "no rows"),
        ("<html><body>", {}, "web page"),
        ("a," * 30_000, {}, "limit of 20,000 columns"),
        (LONG + "Females\n" + LONG, {}, "line 6: 'Females' interrupts"),
        (COUNTS.replace("80", "-80"), {}, "line 3, column 'deaths': -80 is negative"),
        (COUNTS.replace("80", "eighty"), {}, "line 3, .*'eighty' is not a number"),
        (COUNTS.replace("40", "4O"), {}, "line 2, .*'4O' is not a number"),
        (COUNTS.replace("60,2000", "sixty,many"), {}, "line 5, .*'sixty'"),
        (COUNTS.replace("80", "8_0"), {}, "line 3, .*not a number"),
        (COUNTS.replace("80", "1e999"), {}, "line 3, .*infinite"),
        (COUNTS.replace("80,2000", "80,0"), {}, "line 3, .*deaths without exposure"),
        (COUNTS.replace("80,2000", "80,NA"), {}, "line 3, .*deaths without exposure"),
        (COUNTS + "2000,71,80,2000\n", {}, "line 6, .*a duplicate of line 3"),
        (COUNTS[:-6], {}, "line 5: .*3 values.*cut off"),
        (COUNTS[:-14], {}, "line 5: .*cut off"),
        (COUNTS[:-16], {}, "line 4, .*2001 has no row for age 71.*cut off"),
        (COUNTS.replace("80,2000", "80,2,000"), {}, "line 3: .*5 values"),
        (COUNTS.replace("80", '"80'), {}, "line 3.*a quotation mark"),
        (COUNTS.replace("2001,71", "20119,71"), {}, "line 5: '20119' is not a year"),
        (COUNTS.replace("2000,70", "20119,70"), {}, "line 2: '20119' is not a year"),
        (COUNTS.replace("2001,71", "2101,71"), {}, "mistyped"),
        (COUNTS.replace("2001,71", "2001,710"), {}, "line 5: '710' is not an age"),
        (COUNTS.replace("2001,71", "2001,7l"), {}, "line 5: '7l' is not an age"),
        (COUNTS.replace(",71,", ",72,"), {}, "ages 70 and 72 leave a gap"),
        (COUNTS.replace(",70,", ",70-74,"), {}, "ages 70-74 and 71 overlap"),
        (COUNTS.replace("deaths,exposure", "exposure,deaths"), {}, "swapped"),
        (COUNTS.replace("exposure", "deaths"), {}, "same thing twice"),
        (COUNTS, {"per": 1000}, "per= is for rates"),
        (WIDE.replace("2001", "20119"), {"kind": "mx"}, "'20119' of column 3"),
        (WIDE.replace("2001", "2000"), {"kind": "mx"}, "same thing twice"),
        (WIDE.replace("71,", "7l,"), {"kind": "mx"}, "line 3: '7l'"),
        (WIDE.replace("70,", "7O,"), {"kind": "mx"}, "line 2: '7O'"),
        (WIDE, {"kind": "mx", "per": 1000}, "too low"),
        (WIDE, {"exposure": EXPOSURE}, "deaths are counts"),
        (DEATHS, {"kind": "deaths"}, "exposures are needed"),
        (DEATHS, {"exposure": EXPOSURE.replace("200", "199", 2)}, "no year"),
        (DEATHS, {"exposure": EXPOSURE.replace("71", "69")}, "ages differ"),
        (EXPOSURE, {"kind": "mx", "per": 1}, "too high"),
        (PER_1000, {"kind": "qx"}, "per=1000"),
        (LONG.replace("mx", "population"), {}, "not death rates"),
        (LONG, {"kind": "qx"}, "holds mx by its own account"),
        (LONG.replace("year", "cohort"), {}, "period rates"),
        (with_column(LONG, "type", "Cohort"), {}, "period rates"),
        ("Males\n" + LONG, {"sex": "female"}, "Pass sex='male'"),
        (with_column(LONG, "sex", "F", "M"), {"sex": "total"}, "only counts"),
        (
            with_column(LONG, "country", "A").replace("A,2001", "B,2001"),
            {},
            "several values",
        ),
        (with_column(LONG, "country", "A"), {"where": {"country": "C"}}, "from 'A'"),
        (LONG, {"where": {"country": "A"}}, "no column 'country'"),
        (LONG, {"columns": {"mx": "rate"}}, "no column 'rate'"),
        (LONG, {"names": ["year", "age"]}, "3 columns"),
        (LONG, {"year": 2000}, "years of its own"),
        (LONG, {"sheet": "a"}, "not a workbook"),
        (LONG, {"sex": "other"}, "'female', 'male', 'total'"),
        (LONG, {"kind": "ax"}, "Choose from"),
        (LONG, {"per": "1000"}, "per=1000"),
        (LONG, {"encoding": "klingon"}, "encoding='cp1252'"),
        (LONG, {"columns": {"a": "b"}}, "keys from year"),
    ],
    ids=lambda _: "",
)
def test_bad_input_is_named(content, options, message):
    with pytest.raises(DataError, match=message):
        read(content, **options)


def test_an_error_names_the_file(tmp_path):
    (tmp_path / "own.csv").write_text(COUNTS.replace("80", "x"))
    with pytest.raises(DataError, match=r"own\.csv, line 3"):
        read_table(tmp_path / "own.csv")
    with pytest.raises(DataError, match=r"does not exist.*own\.csv"):
        read_table(tmp_path / "other.csv")


def test_a_file_cut_inside_its_last_number():
    rows = "".join(f"2000,{age},{age / 2001:.5f}\n" for age in range(60, 80))
    with pytest.raises(DataError, match=r"line 21: .*cut off"):
        read("year,age,mx\n" + rows[:-3])


@pytest.mark.parametrize("mark", ["", ".", "NA", "-", "n/a", ":"])
def test_marks_of_a_missing_value(mark):
    rates = read(LONG.replace("0.04", mark)).rates
    assert rates.isna().to_numpy().tolist() == [[False, False], [True, False]]


def test_an_absent_row_is_a_missing_cell():
    with pytest.warns(DataNotice, match="age 71 in 2000.*missing, not as 0"):
        surface = read(LONG.replace("2000,71", "2000,72") + "2001,72,0.05\n")
    assert surface.rates[2000].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(encoding):
    data = with_column(LONG, "Région", "Liège", "Namur").encode(encoding)
    check(read_table(io.BytesIO(data), where={"région": "Liège"}))


def test_another_code_page():
    data = with_column(LONG, "region", "Łódź", "Opole").encode("cp1250")
    surface = read_table(io.BytesIO(data), where={"region": "Łódź"}, encoding="cp1250")
    assert surface.name == "Łódź"


def test_packed_files(tmp_path):
    check(read_table(io.BytesIO(gzip.compress(LONG.encode()))))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as zipped:
        zipped.writestr("a.csv", LONG)
    check(read_table(tmp_path / "a.zip"))


def test_dataframes():
    long = pd.read_csv(io.StringIO(LONG))
    wide = long.pivot(index="age", columns="year", values="mx")
    for frame in (long, long[::-1], long.set_index(["year", "age"]), long.astype(str)):
        check(read_table(frame))
    for frame in (wide, wide.T, wide.reset_index(), wide.rename_axis(index=None)):
        check(read_table(frame, kind="mx"))
    check(read_table(long.pivot(index="age", columns="year")))
    check(read_table(long.set_axis([0, 1, 2], axis=1), names=["year", "age", "mx"]))
    check(read_table(wide * 500, exposure=wide * 0 + 500))
    with pytest.raises(DataError, match=r"row 1, column 'mx'.*negative"):
        read_table(long.replace(0.04, -1.0))


def test_columns_may_be_named_either_way_round():
    content = COUNTS.replace("deaths,exposure", "obitos,pessoas")
    columns = {"deaths": "obitos", "exposure": "pessoas"}
    check(read(content, columns=columns))
    check(read(content, columns={name: role for role, name in columns.items()}))
    check(
        read_table(
            io.StringIO(content), columns={"deaths": "obitos"}, exposure="pessoas"
        )
    )


def test_a_column_for_each_sex_and_their_sum():
    content = "year,age,deaths_f,deaths_m,Female exposure,Male exposure\n"
    content += "2000,70,1,5,100,200\n"
    for sex, rate in (("female", 0.01), ("M", 0.025), ("total", 0.02)):
        assert read(content, sex).rates.loc[70, 2000] == pytest.approx(rate)


@pytest.mark.parametrize(
    "columns", ["mx", "qx", "lx", "qx lx dx ex", "mx qx ax lx dx Lx Tx ex"]
)
def test_a_life_table_gives_its_rates_back(columns):
    usa = mb.load("usa", sex="male")
    table = mb.life_table(usa, 2000)[columns.split()]
    surface = read(table.to_csv(), "male", year=2000)
    assert surface.deaths is None
    assert surface.ages[-1] == (109 if columns in ("qx", "lx") else 110)
    np.testing.assert_allclose(surface.rates[2000], usa.rates[2000][surface.ages])


def test_rates_and_deaths_imply_the_exposure():
    assert read("year,age,deaths,mx\n2000,70,40,0.02\n").exposure.loc[70, 2000] == 2000
    assert read("year,age,dx,mx\n2000,70,40,0.02\n").exposure is None


def test_one_year_in_another_unit_is_noticed():
    rates = mb.load("usa", sex="male").rates.loc[:50].copy()
    rates[2000] *= 1000
    with pytest.warns(DataNotice, match="age 0 in 2000.*Check their unit"):
        read_table(rates, kind="mx")


def test_probabilities_are_not_taken_for_rates():
    surface = read(WIDE, kind="qx")
    q = np.array(RATES)
    np.testing.assert_allclose(surface.rates, q / (1 - q / 2))
    np.testing.assert_allclose(read(PER_1000, kind="qx", per=1000).rates, surface.rates)


@pytest.mark.parametrize("sep", [",", "\t", " ", "   "])
@pytest.mark.parametrize(
    ("labels", "is_open"),
    [
        (["<1", "1-4", "5 to 9 years", "10 and over"], True),
        (["Under 1 year", "1–4", "5 - 9", "10+"], True),
        (["0", "1-4", "5-9", "10-14"], False),
        (["0", "1", "5", "10"], False),
    ],
)
def test_age_groups(labels, is_open, sep):
    rows = [("year", "age", "mx"), *(("2000", label, "0.001") for label in labels)]
    surface = read("\n".join(map(sep.join, rows)))
    assert (list(surface.ages), surface.open_age) == ([0, 1, 5, 10], is_open)


def test_labels():
    ages = {"Y_LT1": (0, 0), "Y_GE85": (85, None), "85 years and over": (85, None)}
    ages |= {"Age 7": (7, 7), "05-09": (5, 9), "≥90": (90, None), "4-Jan": None}
    assert {label: parse_age(label) for label in ages} == ages
    years = {"1990-1994": 1992, "1990–1995": 1992, "1998-02": 2000, "2020*": 2020}
    assert {label: parse_year(label).middle for label in years} == years


def test_periods_and_gaps_keep_their_place_in_time():
    with pytest.warns(DataNotice, match="1990-1994 is 1992"):
        surface = read(LONG.replace("2000", "1990-1994").replace("2001", "1995-1999"))
    assert list(surface.years) == [1992, 1997]
    with pytest.warns(DataNotice, match="2001–2004"):
        assert list(read(LONG.replace("2001", "2005")).years) == [2000, 2005]


def test_a_sheet_a_year_with_the_sexes_side_by_side():
    def page(j):
        head = [["Life tables"], [], ["Age", "Males", None, None, "Females"]]
        rows = [[70 + i, 0.05, 9, None, RATES[i][j], 9] for i in range(2)]
        return [*head, ["x", "mx", "ex", None, "mx", "ex"], *rows, ["Source: us"]]

    file = workbook(Contents=[["Tables"], ["for", 2000]], _2001=page(1), _2000=page(0))
    check(read_table(file, "female"))


def test_sheets_by_name_and_by_position():
    rows = [["age", 2000, 2001], [70, 0.02, 0.01], [71, 0.04, 0.03]]
    other = [rows[0], [70, 0.05, 0.05], [71, 0.05, 0.05]]
    with pytest.raises(DataError, match="sheet='North'"):
        read_table(workbook(North=rows, South=other), kind="mx")
    for chosen in ("north", 1):
        check(read_table(workbook(South=other, North=rows), kind="mx", sheet=chosen))
    check(read_table(workbook(Men=other, Women=rows), "female", kind="mx"))
    deaths, exposure = (
        [rows[0], [70, 2, 1], [71, 4, 3]],
        [rows[0], [70, 100, 100], [71, 100, 100]],
    )
    check(read_table(workbook(Deaths=deaths, Exposure=exposure)))
    with pytest.raises(DataError, match=r"sheet 'A', row 3.*'#DIV/0!'"):
        read_table(workbook(A=[*rows[:2], [71, "#DIV/0!", 0.03]]), kind="mx")


def test_a_cut_workbook_and_a_missing_extra(monkeypatch):
    data = workbook(A=[[1]]).getvalue()
    with pytest.raises(DataError, match="cut off"):
        read_table(io.BytesIO(data[:-50]))
    for library, start in (("openpyxl", data), ("xlrd", b"\xd0\xcf\x11\xe0")):
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(DataError, match=r'pip install "mortbook\[excel\]"'):
            read_table(io.BytesIO(start))


def test_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 10_000)
    big = (LONG + "\n" * 10_000).encode()
    (tmp_path / "big.csv").write_bytes(big)
    packed = io.BytesIO(gzip.compress(big)), workbook(A=[[1]])
    for source in (tmp_path / "big.csv", io.BytesIO(big), *packed):
        with pytest.raises(DataError, match="larger than the limit"):
            read_table(source)
    monkeypatch.setattr(sheet, "MAX_CELLS", 10)
    with pytest.raises(DataError, match="limit of 10 cells"):
        read(LONG)
