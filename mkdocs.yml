site_name: qfisynth
strict: true
exclude_docs: "*.py"
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            inherited_members: true
            members_order: source
            preload_modules: [optimize, synth, circuits]
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - tutorial.md
  - How-to guides:
      - how-to/channels.md
      - how-to/limits.md
      - how-to/whole-circuit.md
      - how-to/errors.md
      - how-to/device.md
      - how-to/drift.md
      - how-to/gates.md
      - how-to/ions.md
      - how-to/nv-centre.md
      - how-to/witness.md
      - how-to/recommend.md
      - how-to/export.md
      - how-to/inspect.md
      - how-to/estimate.md
      - how-to/evaluate.md
      - how-to/many-uses.md
      - how-to/dynamic.md
      - how-to/prior.md
      - how-to/parameters.md
      - how-to/memory.md
      - how-to/sweeps.md
  - Explanations:
      - explanation/qfi.md
      - explanation/families.md
      - explanation/certificates.md
      - explanation/risk.md
      - explanation/routes.md
      - explanation/readout.md
      - explanation/device-model.md
      - explanation/drift.md
      - explanation/witness.md
  - Reference:
      - reference/api.md
      - reference/commands.md
      - reference/formats.md
      - reference/glossary.md
      - reference/benchmarks.md
