"""Well-known formats that netsim does not read, each with a way to bring it in."""

import re

from netsim.errors import InputError

_BY_GDAL = (
    "Convert it with GDAL, as in `ogr2ogr -f GeoJSON -t_srs EPSG:4326 site.geojson FILE{}`, or in QGIS."
)
_BY_PANDAS = "Open it in Python, and give the DataFrame to netsim or save it with to_csv."
_FORMATS = (
    (r"<kml[\s>]", "KML", _BY_GDAL.format("")),
    (r"<gpx[\s>]", "GPX", _BY_GDAL.format(" waypoints")),
    (r"<osm[\s>]", "OpenStreetMap XML", _BY_GDAL.format(" points")),
    (r"\APK\x03\x04.{26}doc\.kml", "KMZ, which is zipped KML", _BY_GDAL.format("")),
    (r"\A\x00\x00\x27\x0a", "a shapefile", _BY_GDAL.format("")),
    (r'\A\s*\{\s*"type"\s*:\s*"Topology"', "TopoJSON", _BY_GDAL.format("")),
    (r"\ASQLite format 3", "an SQLite database or a GeoPackage", "Export the table as CSV, or the layer as GeoJSON."),
    (r"<simconf[\s>]", "a Cooja simulation",
     "Copy each mote's id, x and y into a CSV file, and set `range` to its transmitting_range."),
    (
        r"(?im)^[ \t]*\[(junctions|pipes|reservoirs|conduits)\]|\A\s*\[title\]",
        "an EPANET or SWMM network",
        "Load it with wntr, whose WaterNetworkModel(FILE).to_graph() is a topology; "
        "or save its Node1 and Node2 columns as CSV.",
    ),
    (
        r"(?m)^[ \t]*(function\s+mpc\s*=|mpc\.(bus|branch|version)\s*=)",
        "a MATPOWER case",
        "Save its links with writematrix(mpc.branch(:, 1:2), 'site.csv').",
    ),
    (
        r'(?im)^[ \t]*(strict\s+)?(di)?graph\b\s*("[^"\n]*"|\w+)?\s*\{',
        "a Graphviz dot file",
        "Convert it with `gv2gml FILE > site.gml`, or give netsim the graph from networkx.nx_pydot.read_dot.",
    ),
    (r"\A%%MatrixMarket", "a Matrix Market file", "Load it with scipy.io.mmread, and give netsim that."),
    (r"\A\x89HDF|\ACDF[\x01\x02]", "HDF5 or NetCDF", _BY_PANDAS),
    (r"\AMATLAB \d", "a MATLAB file", "Load it with scipy.io.loadmat, and give netsim the array."),
    (r"\A\x93NUMPY", "a NumPy array", "Load it with numpy.load, and give netsim the array."),
    (r"\AARROW1", "an Arrow or Feather file", _BY_PANDAS),
    (r"\A\xd0\xcf\x11\xe0", "an old Excel workbook", "Save it as xlsx or CSV."),
)  # fmt: skip
_JUDGED = 20_000  # characters


def refuse_foreign(start: bytes | str) -> None:
    """Refuse a file whose `start` shows one of these formats, and say how to convert it."""
    text = start[:_JUDGED] if isinstance(start, str) else start[:_JUDGED].decode("latin-1")
    for mark, name, way in _FORMATS:
        if re.search(mark, text, re.DOTALL):
            raise InputError(f"this is {name}, which netsim does not read. {way}")
