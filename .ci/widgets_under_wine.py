"""Open each widget off screen, on a viewer without a window, and denoise a folder with one.

napari's own window does not start under Wine 8: Qt 6.5 and later ask for a part of the Windows
Runtime that it lacks, and earlier releases crash in napari's sliders.
"""

import npe2
from check_install import PLUGIN, WIDGETS, check_package, denoise_a_folder
from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication

check_package()
application = QApplication(["nlden", "-platform", "offscreen"])
plugins = npe2.PluginManager.instance()
plugins.discover()
viewer = ViewerModel()
offered = plugins.get_manifest(PLUGIN).contributions.widgets
widgets = {entry.display_name: entry.get_callable()(viewer) for entry in offered}
assert set(widgets) == WIDGETS
for widget in widgets.values():
    widget.show()
    assert not widget.native.grab().isNull()
denoise_a_folder(widgets["Denoise"])
print("The widgets open off screen, and Denoise does a folder.")
