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
    - id: napari-nlden.sample_time_lapse
      title: Open the time-lapse sample
      python_name: napari_nlden.widgets.layers.samples:time_lapse
    - id: napari-nlden.sample_nuclei
      title: Open the nuclei sample
      python_name: napari_nlden.widgets.layers.samples:nuclei
    - id: napari-nlden.sample_neurons
      title: Open the neurons sample
      python_name: napari_nlden.widgets.layers.samples:neurons
    - id: napari-nlden.sample_particles
      title: Open the particles sample
      python_name: napari_nlden.widgets.layers.samples:particles
    - id: napari-nlden.sample_biosensor
      title: Open the biosensor sample
      python_name: napari_nlden.widgets.layers.samples:biosensor
    - id: napari-nlden.get_reader
      title: Open an ND2, CZI, LIF or OME-Zarr, or the results of a batch
      python_name: napari_nlden.widgets.layers.reader:get_reader
    - id: napari-nlden.write_imagej
      title: Save as ImageJ TIFF
      python_name: napari_nlden.widgets.layers.writer:write_imagej
    - id: napari-nlden.write_ome_tiff
      title: Save as OME-TIFF
      python_name: napari_nlden.widgets.layers.writer:write_ome_tiff
    - id: napari-nlden.write_ome_zarr
      title: Save as OME-Zarr
      python_name: napari_nlden.widgets.layers.writer:write_ome_zarr
  readers:
    # No suffix that napari reads itself, or it would ask which reader to use for every such file.
    - command: napari-nlden.get_reader
      filename_patterns: ["*.nd2", "*.czi", "*.lif"]
      accepts_directories: true # an OME-Zarr, or a batch's output folder
  writers:
    - command: napari-nlden.write_imagej
      display_name: ImageJ TIFF
      layer_types: ["image+"]
      filename_extensions: [".tif", ".tiff"]
    - command: napari-nlden.write_ome_tiff
      display_name: OME-TIFF
      layer_types: ["image+"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
    - command: napari-nlden.write_ome_zarr
      display_name: OME-Zarr
      layer_types: ["image+"]
      filename_extensions: [".ome.zarr", ".zarr"]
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
    - command: napari-nlden.sample_time_lapse
      key: time_lapse
      display_name: Time-lapse (noisy and clean)
    - command: napari-nlden.sample_nuclei
      key: nuclei
      display_name: Nuclei (noisy and clean)
    - command: napari-nlden.sample_neurons
      key: neurons
      display_name: Neurons (noisy and clean)
    - command: napari-nlden.sample_particles
      key: particles
      display_name: Particles (noisy and clean)
    - command: napari-nlden.sample_biosensor
      key: biosensor
      display_name: Biosensor (noisy and clean)
  menus:
    napari/layers/filter:
      - command: napari-nlden.denoise
      - command: napari-nlden.denoise_selected
