# The manual as a site: `make docs` builds it into site/, and `mkdocs serve` previews it.
site_name: star-nre
site_description: Posteriors from catalogues with selection effects
use_directory_urls: false  # So that site/index.html opens from disk.
strict: true

nav:
  - Home: index.md  # README.md. The hook below adds the pages that lie outside docs/.
  - First steps:
      - Installing: install.md
      - Tutorial: tutorial.md
      - Notebooks:
          - examples/1_first_posterior.ipynb.md
          - examples/2_luminosity_function.ipynb.md
          - examples/3_supernovae_with_a_chain.ipynb.md
          - examples/4_light_curves.ipynb.md
          - examples/5_after_the_posterior.ipynb.md
  - How-to guides:
      - Your own simulator: own-simulator.md
      - Rows that belong together: dependent-rows.md
      - A table as the simulator: reweighting.md
      - Your own network: own-network.md
      - Slow simulators: budgets.md
      - Simulated beforehand: files.md
      - Results: results.md
      - Comparing models: comparing.md
      - Combining with other data: likelihood.md
      - Single objects: objects.md
      - Validation: validation.md
      - Real surveys: pantheon.md
      - Blinding: blinding.md
      - Sweeps: sweeps.md
      - Clusters: clusters.md
  - Reference:
      - Commands and configuration: configuration.md
      - Python API: api.md
      - Catalogues: catalogues.md
      - Priors: priors.md
      - Simulators: simulators.md
      - Baselines: baselines.md
      - Runs: runs.md
  - Explanation:
      - Method: method.md
      - The paper's claims: paper.md
      - Benchmarks: benchmarks.md
      - Contributing: CONTRIBUTING.md

hooks:
  - scripts/docs_site.py

validation:  # Under `strict`, each of these fails the build.
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The site fetches nothing.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that GitHub gives, so that one link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "^__call__$"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
