"""The formats of power, road, water and data networks."""

import gzip

import pytest

from distopt import GraphError

MATPOWER = """\
%% A licence, as in pglib, with mpc.bus = [ in its text
function mpc = case5
mpc.version = '2';
mpc.bus = [ %% loads in kW [sic]
	1	3	0	0;
	2	1	42	11;	% a remark; with a semicolon
%	9	1	42	11;
	3, 2, 18, 5
	4	1 ...
	57	16;  70	4	0	0;
];
mpc.gen = [
	1	2	0	80;
];
%{
mpc.branch = [ 1 4 ];
%}
mpc.branch = [
	1	2	0.013	0.071	0	140	0	0	0	0	1	-360	360;
	2.0	3	1e-05	0.118	0	Inf	0	0	0	0	1	-360	360;
	1	3	0.044	0.203	0	60	0	0	0	0	0	-360	360;
	3	4	0.009	0.052	0	140	0	0	0	0	1	-360	360;
	4	70	0.009	0.052	0	140	0	0	0	0	1	-360	360];
mpc.bus_name = {
	'Arlow';
};
"""
TNTP = """\
<NUMBER OF ZONES> 2\t\t
<NUMBER OF NODES> 4
<NUMBER OF LINKS> 3
<ORIGINAL HEADER>~ \tInit node \tTerm node \tCapacity \tLength \t;
<END OF METADATA>

~ \tInit node \tTerm node \tCapacity \tLength \t;
\t1\t2\t1800\t4\t;
~\t1\t3\t1800\t4\t;
\t2\t3\t950.5\t7\t;
\t3\t400\t2200\t3;
"""
EPANET = """\
; written by hand
[TITLE]
A hill village [draft]
[PIPES]
;ID Node1 Node2 Length Diameter Roughness MinorLoss Status
 1  J1  "J 2"  420  200  120  0  Open ; main
 2  J1  T1     310  150  120  Closed
[junctions]
 J1     40  0
 "J 2"  46  3.5  daily ;
 J3     21
 J4     21
[RESERVOIRS]
 R1  35
[TANKS]
 T1  78  3  0.5  6  9  0
[PUMPS]
 P1  R1  J1  HEAD C1
[VALVES]
 V1  "J 2"  J3  100  PRV  30  0
[STATUS]
 P1  Closed
[CURVES]
 C1  14  50
[COORDINATES]
 J1  10  20
[END]
[PIPES]
 3  J3  J4  1  1  1
"""
SNDLIB = """\
?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (
  Arlow ( 4.20 51.10 )
  Brimsey (-5.75 52.30)
  Corvath
)
# <link_id> ( <source> <target> ) ...
LINKS (
  L1 ( Arlow Brimsey ) 40.00 0.00 1.50 120.00 ( 155.00 120.00 622.00 360.00 )
  L2 ( Brimsey Corvath ) 0.00 0.00 0.00 175.00 ( ) # planned
)
DEMANDS (
  D1 ( Arlow Corvath ) 1 48.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 L2 )
  )
)
"""
SNDLIB_XML = """\
<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes>
   <node id="Arlow"><coordinates><x>4.20</x><y>51.10</y></coordinates></node>
   <node id="Brimsey"/><node id="Corvath"/>
  </nodes>
  <links>
   <link id="L1"><source>Arlow</source><target>Brimsey</target>
    <preInstalledModule><capacity>40.0</capacity><cost>0.0</cost></preInstalledModule>
    <routingCost>1.5</routingCost><setupCost>120.0</setupCost>
    <additionalModules>
     <addModule><capacity>155.0</capacity><cost>120.0</cost></addModule>
     <addModule><capacity>622.0</capacity><cost>360.0</cost></addModule>
    </additionalModules>
   </link>
   <link id="L2"><source>Brimsey</source><target>Corvath</target></link>
  </links>
 </networkStructure>
 <demands><demand id="D1"><source>Arlow</source><target>Corvath</target></demand></demands>
</network>
"""
INET = "4 3\n0\t412\t773\n1\t905\t281\n2\t667\t39\n3\t824\t550\n0\t1\t587\n0\t2\t777\n1\t2\t469\n"

# Each file's nodes, and its links as they are listed.
EXPECTED = {
    MATPOWER: ({1, 2, 3, 4, 70}, {(1, 2), (2, 3), (3, 4)}),
    TNTP: ({1, 2, 3, 400}, {(1, 2), (2, 3), (3, 400)}),
    EPANET: (
        {"J1", "J 2", "J3", "J4", "R1", "T1"},
        {("J1", "J 2"), ("J1", "T1"), ("R1", "J1"), ("J 2", "J3")},
    ),
    SNDLIB: ({"Arlow", "Brimsey", "Corvath"}, {("Arlow", "Brimsey"), ("Brimsey", "Corvath")}),
    SNDLIB_XML: ({"Arlow", "Brimsey", "Corvath"}, {("Arlow", "Brimsey"), ("Brimsey", "Corvath")}),
    INET: ({0, 1, 2, 3}, {(0, 1), (1, 0), (0, 2), (2, 0), (1, 2), (2, 1)}),
}


def as_windows_saves_it(text):
    return gzip.compress(text.replace("\n", "\r\n").encode("utf-8-sig"))


@pytest.mark.parametrize("pack", [str, str.strip, as_windows_saves_it])
@pytest.mark.parametrize("text", EXPECTED, ids=lambda text: ascii(text[:12]))
def test_nodes_and_links(read, text, pack):
    graph = read(pack(text), directed=True).graph
    assert (set(graph), set(graph.edges)) == EXPECTED[text]


def test_matpower_values(read):
    reading = read(MATPOWER)
    assert reading.graph.nodes[4] == {"type": 1, "Pd": 57, "Qd": 16}
    assert [reading.graph.edges[2, 3][key] for key in ("r", "rateA")] == [1e-5, float("inf")]
    assert [notice.split(": ")[1] for notice in reading.notices] == [
        "left out 2 of 5 branches, as out of service."
    ]


def test_matpower_version_1(read):
    text = "function [baseMVA, bus, gen, branch] = case5\n" + MATPOWER.replace("mpc.", "")
    assert set(read(text).graph.edges) == EXPECTED[MATPOWER][1]


@pytest.mark.parametrize(
    ("code", "notice"),
    [
        ("mpc.branch(3, BR_STATUS) = 1;", "without the changes on line 27"),
        ("mpc.dcline = [\n 1 4 1 10;\n];", "left out the DC lines"),
    ],
)
def test_matpower_says_what_it_leaves_out(read, code, notice):
    assert notice in " ".join(read(MATPOWER + code).notices)


def test_tntp_columns(read):
    assert read(TNTP).graph.edges[2, 3] == {"capacity": 950.5, "length": 7}
    renamed = TNTP.replace("\n~ \tInit node \tTerm node \tCapacity \tLength", "\n~ u v lanes km")
    assert read(renamed).graph.edges[2, 3] == {"lanes": 950.5, "km": 7}
    assert read(TNTP.replace("950.5", "")).graph.edges[2, 3] == {"length": 7}


def test_tntp_as_a_table(read):
    graph = read(TNTP, comments="<~", separator="space", source=2, target=1, directed=True).graph
    assert set(graph.edges) == {(2, 1), (3, 2), (400, 3)}


def test_epanet_values(read):
    graph = read(EPANET).graph
    assert graph.nodes["J1"] == {"kind": "junction", "elevation": 40, "demand": 0, "x": 10, "y": 20}
    assert graph.edges["J1", "T1"] == {
        "id": "2", "kind": "pipe", "length": 310, "diameter": 150, "roughness": 120,
        "status": "Closed",
    }  # fmt: skip
    pump = {"id": "P1", "kind": "pump", "parameters": "HEAD C1", "status": "Closed"}
    assert graph.edges["R1", "J1"] == pump


@pytest.mark.parametrize("text", [SNDLIB, SNDLIB_XML], ids=["native", "XML"])
def test_sndlib_values(read, text):
    graph = read(text).graph
    assert graph.nodes["Arlow"] == {"x": 4.2, "y": 51.1}
    assert graph.edges["Arlow", "Brimsey"] == {
        "id": "L1", "capacity": 40, "capacity_cost": 0, "routing_cost": 1.5, "setup_cost": 120,
        "modules": [(155, 120), (622, 360)],
    }  # fmt: skip


def test_inet_values(read):
    graph = read(INET).graph
    assert (graph.nodes[3], graph.edges[0, 1]) == ({"x": 824, "y": 550}, {"weight": 587})


@pytest.mark.parametrize("both_ways", ["", "1 0 5\n2 1 5\n3 2 5\n0 3 5\n"])
def test_a_ring_below_its_counts_is_not_inet(read, both_ways):
    graph = read("4 4\n0 1 5\n1 2 5\n2 3 5\n3 0 5\n" + both_ways).graph
    assert set(graph.edges) == {(0, 1), (1, 2), (2, 3), (0, 3)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MATPOWER.replace("\t3\t4\t0.009", "\t3\t5\t0.009"), "line 22.*ends at '5'"),
        (MATPOWER.replace("\t3\t4\t0.009", "\t3\t0.009"), "line 22.*should be a bus number"),
        (MATPOWER.replace("0.203\t0", "0.203"), "line 21.*12 numbers"),
        (MATPOWER[: MATPOWER.index("\t3\t4\t0.009")], "no branch table.*whole"),
        ("function mpc = case\nmpc = loadcase('case9');\n", "MATLAB code.*savecase"),
        (TNTP.replace("\t2\t3\t950.5\t7\t;\n", ""), "line 3.*3 links are declared, but 2"),
        (TNTP.replace("\t2\t3\t950.5", " 2 950").replace("\t7\t;", " 7 ;"), "line 10.*3 numbers"),
        ("<NUMBER OF ZONES> 2\n<END OF METADATA>\nOrigin 1\n 2 : 5.0;\n", "table of trips"),
        (EPANET.replace(" R1  35\n", ""), "line 17.*ends at 'R1'"),
        (EPANET.replace("R1  J1  HEAD C1", "R1"), "line 18.*lacks one end"),
        (EPANET.replace("[PIPES]", "[CONDUITS]"), "SWMM"),
        (SNDLIB.replace("( Brimsey Corvath )", "( Brimsey )"), "line 13.*source target"),
        (SNDLIB[: SNDLIB.index("  L2")], "LINKS section is not closed"),
        (SNDLIB.replace("LINKS", "OTHER"), "no links.*demands"),
        (SNDLIB_XML.replace('<node id="Corvath"/>', ""), "line 17.*ends at 'Corvath'"),
        (SNDLIB_XML[:-20], "not valid XML"),
        (INET.removesuffix("1\t2\t469\n"), "line 1.*3 Inet links are declared, but 2"),
        (INET.replace("1\t2\t469", "1\t4\t469"), "line 8.*ends at '4'"),
    ],
    ids=lambda value: ascii(value[-24:]),
)
def test_refusal(read, text, message):
    with pytest.raises(GraphError, match=message):
        read(text)
