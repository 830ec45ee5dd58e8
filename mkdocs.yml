site_name: ttnn
site_dir: outputs/site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
nav:
  - index.md
  - Start: [install.md, tutorial.md]
  - Spiking networks: [model.md, changing.md, networks.md, inspecting.md, reproduction.md, methods.md]
  - Experiments: [sweeps.md, clusters.md, tasks.md, library.md, export.md]
  - Look-up agents: [voting.md, benchmarks.md, control.md]
  - Details: [performance.md, config.md, files.md, reference.md, development.md]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_toc_entry: false
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            merge_init_into_class: true
            separate_signature: true
            docstring_style: null
            # Other methods serve the engines and the exports, and are not public.
            filters:
              - "^(act|learn|choose|update|action_values|predict|save|state_bits|from_spaces|basic|device)$"
              - "^(forward|infer|reinforce|end_episode|equal|pattern|reset|start|step|si|v1|plot|updated)$"
              - "^([A-Z][A-Za-z]+|NO_[A-Z]+|train|evaluate|load_.*|compile_agent|make_engine|seeded_below)$"
              - "^(observe|random|random_below|spike|as_gymnasium|export_agent|inspect_seed|imitate|agent|difference|sin|cos|exp|sqrt|floor)$"
              - "^(normal|watch|log|tanh|atan2|power|sum|dot)$"
              - "^(ramp_response|integrate_and_fire|first_to_spike)$"
              - "^(mean|median|interquartile_mean|bootstrap|quantile|share|probability_of_.*|episodes_to_.*)$"
