"""Small files in the layouts that microscopes and their programs write."""

import json
import struct

import numpy as np
import tifffile

OME = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"{}>{}</OME>'


def planes(*leading, shape=(6, 8), dtype=np.uint16):
    """Pixels of which no two planes are equal."""
    return np.random.default_rng(0).integers(0, 250, (*leading, *shape)).astype(dtype)


def write_pages(path, data, each=lambda number: {}, *, header=b"", bigtiff=False):
    """Write a page for each plane, with the arguments that `each` gives, behind `header`."""
    with tifffile.TiffWriter(path, bigtiff=bigtiff, ome=False) as tiff:
        tiff.filehandle.write(header + bytes(len(header) % 2))
        for number, plane in enumerate(np.reshape(data, (-1, *data.shape[-2:]))):
            tiff.write(plane, **{"metadata": None, "software": False} | each(number))
    return path


def described(path, data, description, **first):
    return write_pages(path, data, lambda n: first | ({} if n else {"description": description}))


def text_tag(code, text):
    return code, "s", 0, text.encode("cp1252"), False


def leave_open(path, padding=0):
    """Link the last page to the end of the file, as a program that is killed leaves it."""
    with tifffile.TiffFile(path) as tiff:
        link, form = tiff.pages.next_page_offset, tiff.tiff.offsetformat
    content = bytearray(path.read_bytes())
    struct.pack_into(form, content, link, len(content))
    path.write_bytes(content + bytes(padding))


def imagej(path, data, *lines, **first):
    count = int(np.prod(data.shape[:-2]))
    return described(path, data, "\n".join(["ImageJ=1.54f", f"images={count}", *lines]), **first)


def ome_image(sizes, body="", order="XYCZT", extra=""):
    counts = " ".join(f'Size{key}="{n}"' for key, n in (dict.fromkeys("TCZ", 1) | sizes).items())
    return (
        f'<Image Name="cells">{extra}<Pixels DimensionOrder="{order}" SizeX="8" SizeY="6" {counts} '
        f'PhysicalSizeX="0.2" PhysicalSizeY="0.2" PhysicalSizeZ="1.5">'
        f'<Channel Name="DAPI"/><Channel Name="GFP"/>{body}</Pixels></Image>'
    )


def ome_set(folder, data, *, master=None, uuids=True):
    """Write CZYX data as a file a channel. All hold the XML, unless a `master` does."""
    body = "".join(
        f'<TiffData FirstC="{c}" PlaneCount="{data.shape[1]}">'
        f'<UUID FileName="c{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in range(len(data))
    )
    whole = ome_image({"C": len(data), "Z": data.shape[1]}, body, "XYZCT")
    paths = []
    for c, stack in enumerate(data):
        pointer = f'<BinaryOnly MetadataFile="{master}" UUID="urn:uuid:0"/>'
        inside = whole if master in (None, f"c{c}.ome.tif") else pointer
        xml = OME.format(f' UUID="urn:uuid:{c}"' * uuids, inside)
        paths.append(described(folder / f"c{c}.ome.tif", stack, xml))
    if master and not (folder / master).exists():
        (folder / master).write_text(OME.format("", whole))
    return paths


def micro_manager(
    path, data, held, *, indexed=True, pixel=0.325, stamps=None, stored=None, **summary
):
    """Write the planes of PTZCYX data at these indices, with a dummy ImageJ header.

    `stamps` has the time of each frame, and `stored` gives the arguments for a page.
    """
    counts = dict(zip(("Positions", "Frames", "Slices", "Channels"), data.shape, strict=False))
    names = {"ChNames": ["DAPI", "GFP"], "ChColors": [-16776961, -16711936], "z-step_um": -0.5}
    text = json.dumps(counts | names | {"Interval_ms": 100} | summary).encode()
    index = 40 + len(text)
    header = struct.pack("<8I", 54773648, index, 0, 0, 0, 0, 2355492, len(text)) + text
    header += struct.pack("<2I", 3453623, len(held)) + bytes(20 * len(held))

    def each(number):
        keys = ("PositionIndex", "FrameIndex", "SliceIndex", "ChannelIndex")
        own = dict(zip(keys, held[number], strict=True))
        own |= {"PixelSizeUm": pixel, "ElapsedTime-ms": 250 * own["FrameIndex"] + 7}
        if stamps:
            own["ElapsedTime-ms"] = stamps[own["FrameIndex"]]
        tags = {"resolution": (1e4 / (pixel or 1),) * 2, "resolutionunit": 3}
        tags |= stored(number) if stored else {}
        return tags | {
            "description": "ImageJ=1.51\nunit=um",
            "extratags": [text_tag(51123, json.dumps(own))],
        }

    write_pages(path, np.array([data[at] for at in held]), each, header=header)
    if indexed:
        with tifffile.TiffFile(path) as tiff:
            offsets = [page.offset for page in tiff.pages]
        with path.open("r+b") as file:
            file.seek(index + 8)
            for (p, t, z, c), offset in zip(held, offsets, strict=True):
                file.write(struct.pack("<5I", c, z, t, p, offset))
    return path


def ndtiff(path, data, places, *, own_axes=True, stated=lambda place: {}, z_step=2):
    """Write a plane for each place, and add them to the index of the set."""
    text = json.dumps({"PixelSize_um": 0.11, "z-step_um": z_step}).encode()
    header = struct.pack("<5I", 483729, 3, 3, 2355492, len(text)) + text
    tags = [
        text_tag(51123, json.dumps(({"Axes": place} if own_axes else {"a": 1}) | stated(place)))
        for place in places
    ]
    write_pages(path, data, lambda number: {"extratags": [tags[number]]}, header=header)
    with (
        tifffile.TiffFile(path, is_ndtiff=False) as tiff,
        path.with_name("NDTiff.index").open("ab") as index,
    ):
        for place, page in zip(places, tiff.pages, strict=True):
            for field in (json.dumps(place), path.name):
                index.write(struct.pack("<I", len(field)) + field.encode())
            index.write(struct.pack("<8I", page.dataoffsets[0], 8, 6, 1, 0, 0, 0, 0))
    return path


def scanimage(path, data, settings, *, first=1):
    usual = {"hChannels.channelSave": "[1;3]", "hRoiManager.scanFrameRate": 20}
    usual["hRoiManager.imagingFovUm"] = "[-2 -3;2 -3;2 3;-2 3]"
    software = "".join(f"SI.{key} = {value}\n" for key, value in (usual | settings).items())
    tags = {"software": software, "description": f"frameNumbers = {first}\nepoch = [2024 1 1]\n"}
    return write_pages(path, data, lambda number: tags, bigtiff=True)


def metamorph(path, data, *, z_step=0.0, calibrated=True, paged=False):
    """Write a stack of planes 0.5 s apart, across midnight; `paged` lists each as a page."""
    header = struct.pack("<3I3s", 160, 1, 3, b"nm")
    moments = [divmod(86_399_400 + 500 * n, 86_400_000) for n in range(len(data))]
    rows = [(round(1000 * z_step), 1000, 2459000 + day, ms, 2459000, 0) for day, ms in moments]
    ids = struct.pack("<8I", 3, calibrated, 4, 8, 5, 8, 6, 16)

    def each(number):
        table = rows[number : number + 1] if paged else rows
        tags = [
            (33628, "I", 8, ids, False),
            (33629, "2I", 3 * len(table), np.ravel(table).tolist(), False),
        ]
        return {"extratags": tags, "resolution": (72, 72)}

    write_pages(path, data if paged else data[0], each, header=header)
    content = path.read_bytes() + (b"" if paged else data[1:].tobytes())
    # These two tags count entries and planes, not their numbers.
    count = 1 if paged else len(data)
    for code, kind, stored, stated in ((33628, 4, 8, 4), (33629, 5, 3 * count, count)):
        content = content.replace(*(struct.pack("<HHI", code, kind, n) for n in (stored, stated)))
    path.write_bytes(content)
    return path


def metaseries(path, data, properties, state="on"):
    def each(number):
        usual = {"x": 0.65, "y": 0.65, "units": "um", "state": state}
        own = {f"spatial-calibration-{key}": value for key, value in usual.items()}
        lines = (
            f'<prop id="{k}" type="any" value="{v}"/>'
            for k, v in (own | properties[number]).items()
        )
        return {"description": f"<MetaData><PlaneInfo>{''.join(lines)}</PlaneInfo></MetaData>"}

    return write_pages(path, data, each)


def prairie(folder, data, kind, *, version=5, focus_step=0):
    name = "run-001_Cycle00001_Ch2_000001.ome.tif"
    sizes = {"X": 1.2, "Y": 1.3, "Z": 4}.items()
    if version == 5:
        values = "".join(f'<IndexedValue index="{key}Axis" value="{size}"/>' for key, size in sizes)
        state = f'<PVStateValue key="micronsPerPixel">{values}</PVStateValue>'
    else:
        state = "".join(
            f'<Key key="micronsPerPixel_{key}Axis" value="{size}"/>' for key, size in sizes
        )
    overall, own = (f"<PVStateShard>{state}</PVStateShard>" * (version == v) for v in (5, 4))
    own += (
        '<PVStateShard><PVStateValue key="positionCurrent"><SubindexedValues index="ZAxis">'
        '<SubindexedValue value="70"/><SubindexedValue value="{}"/>'
        "</SubindexedValues></PVStateValue></PVStateShard>"
    )
    file = f'<File channelName="Green" filename="{name}"/>'
    frames = "".join(
        f'<Frame relativeTime="{n / 8}">{file}{own.format(n * focus_step)}</Frame>'
        for n in range(len(data))
    )
    xml = f'<PVScan>{overall}<Sequence type="{kind}">{frames}</Sequence></PVScan>'
    (folder / "run-001.xml").write_text(xml)
    return write_pages(folder / name, data)


def lsm(path, data):
    """Write PTZCYX data, with a thumbnail behind each page."""
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    values = {"MagicNumber": 67127628, "StructureSize": info.nbytes, "ScanType": 6}
    names = ("P", "Time", "Z", "Channels", "Y", "X")
    values |= {f"Dimension{name}": n for name, n in zip(names, data.shape, strict=True)}
    values |= {"VoxelSizeX": 1e-7, "VoxelSizeY": 1e-7, "VoxelSizeZ": 4e-7, "TimeIntervall": 3}
    for key, value in values.items():
        info[key] = value
    options = {"metadata": None, "photometric": "minisblack", "planarconfig": "separate"}
    with tifffile.TiffWriter(path) as tiff:
        for page in data.reshape(-1, *data.shape[-3:]):
            tiff.write(
                page, extratags=[(34412, "B", info.nbytes, info.tobytes(), False)], **options
            )
            tiff.write(np.zeros((3, 3, 4), np.uint8), subfiletype=1, **options)
    return path


def lif(path, *entries):
    """Write a project of (name, dimension numbers, uint8 pixels); without numbers, FLIM."""

    def block(*fields):
        head = b"".join(fields)
        return struct.pack("<2I", 0x70, len(head)) + head

    def text(words):
        return struct.pack("<cI", b"*", len(words)) + words.encode("utf-16-le")

    elements, blocks = "", b""
    for at, (name, numbers, data) in enumerate(entries):
        axes = "".join(
            f'<DimensionDescription DimID="{number}" NumberOfElements="{n}" Origin="5e-7" '
            f'Length="{(n - 1) * 1e-8}" Unit="m" BytesInc="{stride}" BitInc="0"/>'
            for number, n, stride in zip(numbers, data.shape, data.strides, strict=False)
        )
        zeros = ("DataType", "ChannelTag", "Min", "Max", "IsLUTInverted", "BytesInc", "BitInc")
        channel = " ".join(f'{key}="0"' for key in zeros)
        channel += ' Resolution="8" NameOfMeasuredQuantity="" Unit="" LUTName="Red"'
        image = (
            f"<Channels><ChannelDescription {channel}/></Channels><Dimensions>{axes}</Dimensions>"
        )
        image = f"<Image><ImageDescription>{image}</ImageDescription></Image>"
        inside = image if numbers else '<SingleMoleculeDetection IsImage="true"/>'
        elements += f'<Element Name="{name}"><Data>{inside}</Data>'
        elements += f'<Memory Size="{data.size}" MemoryBlockID="B{at}"/></Element>'
        blocks += block(struct.pack("<cQ", b"*", data.size), text(f"B{at}")) + data.tobytes()
    root = f'<Element Name="project"><Children>{elements}</Children></Element>'
    xml = f'<LMSDataContainerHeader Version="2">{root}</LMSDataContainerHeader>'
    path.write_bytes(block(text(xml)) + blocks)
    return path
