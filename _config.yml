title: mortbook
author: the mortbook contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "_build", "**.ipynb_checkpoints"]
bibtex_bibfiles: [chapters/references.bib]

execute:
  execute_notebooks: cache
  exclude_patterns: ["chapters/replications/*"]
  stderr_output: error
  timeout: 600

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath, substitution]

html:
  home_page_in_navbar: true

sphinx:
  recursive_update: true
  extra_extensions: [sphinx-mathjax-offline]
  config:
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    nb_merge_streams: true
    html_static_path: [chapters/_static]
    html_css_files: [book.css]
    html_theme_options:
      navbar_persistent: []
