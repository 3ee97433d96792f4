site_name: bnsweep
site_description: Learn discrete Bayesian networks from data with missing values
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
watch: [pipeline, CHANGELOG.md, CONTRIBUTING.md]

theme:
  name: material
  font: false  # The site fetches nothing from other hosts.
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.escapeall
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # The docstrings also describe the keywords that `**reading` and `**options` take.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/analyst.md
      - tutorials/knowledge.md
      - tutorials/structure.md
      - tutorials/researcher.md
  - How-to guides:
      - how-to/read-data.md
      - how-to/fit.md
      - how-to/structure.md
      - how-to/answers.md
      - how-to/decide.md
      - how-to/scikit-learn.md
      - how-to/sweep.md
      - how-to/clusters.md
      - how-to/large-sweeps.md
      - how-to/results.md
      - how-to/own-code.md
      - how-to/extend.md
  - Reference:
      - reference/cli.md
      - reference/api.md
      - reference/fit.md
      - reference/answers.md
      - reference/methods.md
      - reference/networks.md
      - reference/data.md
      - reference/posterior-file.md
      - reference/knowledge.md
      - reference/configs.md
      - reference/cluster-files.md
      - reference/store.md
      - reference/results.md
      - reference/plugins.md
      - reference/limits.md
  - Explanations:
      - explanation/missing-values.md
      - explanation/bayes.md
      - explanation/structure.md
      - explanation/interventions.md
      - explanation/em.md
      - explanation/constraints.md
      - explanation/model-checking.md
      - explanation/statistics.md
      - explanation/reproducibility.md
      - architecture.md
      - explanation/engine.md
  - Evidence:
      - evidence/index.md
      - evidence/bayes.md
      - evidence/structure.md
      - evidence/answers.md
      - evidence/knowledge.md
      - evidence/studies.md
      - evidence/reproduction.md
      - evidence/performance.md
  - Glossary: glossary.md
  - Changelog: CHANGELOG.md
  - Contributing: CONTRIBUTING.md
