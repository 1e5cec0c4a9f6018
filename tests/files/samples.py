"""One small network, a ring of four cities, in each format."""

NATIVE = """?SNDlib native format; type: network; version: 1.0
# network ring

META (
  unit = MBITPERSEC
  origin = made up (for tests)
)

NODES (
  Aachen ( 6.08 50.78 )
  Köln ( 6.96 50.94 )
  Mainz ( 8.27 50.00 )
  Trier ( 6.64 49.75 )
)

LINKS (
  L1 ( Aachen Köln ) 12.00 0.00 1.00 5.00 ( 155.00 156.00 622.00 468.00 )
  L2 ( Aachen Trier ) 10.00 0.00 1.00 5.00 ( )
  L3 ( Köln Mainz ) 8.00 0.00 9.00 5.00 ( 155.00 156.00 )
  L4 ( Mainz Trier ) 6.00 0.00 1.00 5.00 ( )
)

DEMANDS (
  D1 ( Aachen Köln ) 1 7.50 UNLIMITED
  D2 ( Köln Mainz ) 1 4.00 UNLIMITED
  D3 ( Trier Aachen ) 1 3.00 2
)

ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 )
  )
)
"""
NODES = [
    ("Aachen", 6.08, 50.78),
    ("Köln", 6.96, 50.94),
    ("Mainz", 8.27, 50),
    ("Trier", 6.64, 49.75),
]
LINKS = [(0, 1, 12), (0, 3, 10), (1, 2, 8), (2, 3, 6)]
DEMANDS = {("Aachen", "Köln"): 7.5, ("Köln", "Mainz"): 4, ("Trier", "Aachen"): 3}


def lines(template, rows):
    return "\n".join(template.format(*row) for row in rows)


_NODE = '<node id="{}"><coordinates><x>{}</x><y>{}</y></coordinates></node>'
_LINK = (
    '<link id="L"><source>{}</source><target>{}</target><preInstalledModule><capacity>{}'
    "</capacity><cost>0</cost></preInstalledModule><additionalModules><addModule><capacity>155"
    "</capacity><cost>1</cost></addModule></additionalModules></link>"
)
_DEMAND = (
    '<demand id="D"><source>{}</source><target>{}</target><demandValue>{}</demandValue></demand>'
)
XML = f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0"><networkStructure>
<nodes coordinatesType="geographical">{lines(_NODE, NODES)}</nodes>
<links>{lines(_LINK, [(NODES[u][0], NODES[v][0], c) for u, v, c in LINKS])}</links>
</networkStructure>
<demands>{lines(_DEMAND, [(*pair, value) for pair, value in DEMANDS.items()])}</demands>
</network>
"""
_NUMBERED = [(i, *node) for i, node in enumerate(NODES)]
_GML_NODES = lines('node [ id {} label "{}" Longitude {} Latitude {} ]', _NUMBERED)
GML = f"""Creator "a test"
graph [
{_GML_NODES}
{lines("edge [ source {} target {} capacity {} ]", LINKS)}
]
"""
_GRAPHML_NODES = lines('<node id="n{}"><data key="d0">{}</data></node>', _NUMBERED)
_GRAPHML_EDGES = lines('<edge source="n{}" target="n{}"><data key="d1">{}</data></edge>', LINKS)
GRAPHML = f"""<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d0" for="node" attr.name="label" attr.type="string"/>
<key id="d1" for="edge" attr.name="Capacity" attr.type="string"/>
<graph edgedefault="undirected">{_GRAPHML_NODES}{_GRAPHML_EDGES}</graph>
</graphml>
"""
SQUARE = ",Aachen,Köln,Mainz,Trier\nAachen,-,7.5,,\nKöln,0,0,4,0\nMainz,,,,\nTrier,3,,,\n"
LONG = "source,target,erlangs\nTrier,Aachen,3\nAachen,Köln,7.5\nKöln,Mainz,4\n"
MODEL_CSV = """station,resource,capacity
uplink,,100
host,cpu,64
host,ram,256

class,load,rate,service,needs
voice,20,,,uplink
video,,0.1,120,"uplink: 2, host.cpu: 4, host.ram: 8"

setting,value
name,edge site
"""
CALLS = "Interval,Calls,AHT\n08:00,100,00:03:00\n08:30,200,00:03:00\n09:00,0,00:00:00\n"
