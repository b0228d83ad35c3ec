name: napari-nlden
# napari names a dock after one or the other, so a different display name would open it twice.
display_name: napari-nlden
visibility: public
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-nlden.denoise
      title: Denoise
      python_name: napari_nlden.widgets.denoise.widget:DenoiseWidget
    - id: napari-nlden.feature_windows
      title: Feature windows
      python_name: napari_nlden.widgets.windows.widget:WindowsWidget
    - id: napari-nlden.train
      title: Train
      python_name: napari_nlden.widgets.train.widget:TrainWidget
    - id: napari-nlden.denoise_selected
      title: Denoise selected layers (napari-nlden)
      python_name: napari_nlden.widgets.denoise.widget:denoise_selected
    - id: napari-nlden.sample_fluorescence
      title: Open the fluorescence sample
      python_name: napari_nlden.widgets.layers.samples:fluorescence
    - id: napari-nlden.sample_cell
      title: Open the cell sample
      python_name: napari_nlden.widgets.layers.samples:cell
  widgets:
    - command: napari-nlden.denoise
      display_name: Denoise
    - command: napari-nlden.feature_windows
      display_name: Feature windows
    - command: napari-nlden.train
      display_name: Train
  sample_data:
    - command: napari-nlden.sample_fluorescence
      key: fluorescence
      display_name: Fluorescence (noisy and clean)
    - command: napari-nlden.sample_cell
      key: cell
      display_name: Cell (noisy and clean)
  menus:
    napari/layers/filter:
      - command: napari-nlden.denoise
      - command: napari-nlden.denoise_selected
