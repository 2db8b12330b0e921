"""A small RAW file with substations, switching devices or multi-section lines."""

# Buses 1, 2 and 3 are a triangle. A second route from 1 to 2 runs through bus 4, which feeds bus 5.
LINES = [(1, 2, "NORTH"), (2, 3, ""), (1, 3, ""), (1, 4, "WEST A"), (4, 2, "WEST B"), (4, 5, "")]
BREAKER, DISCONNECTOR = 2, 3
# Each substation's switches (two nodes, a name and a type), and the node of the line to each other bus.
RING = [(1, 2, "R12", BREAKER), (2, 3, "R23", BREAKER), (3, 1, "R31", BREAKER), (3, 9, "REACTOR", BREAKER)]
BAYS = [(1, 2, "B1", BREAKER), (1, 3, "B3", BREAKER), (1, 5, "D", DISCONNECTOR), (5, 4, "", BREAKER)]
TAP = [(1, 2, "S1", DISCONNECTOR), (1, 3, "S2", DISCONNECTOR)]
STATIONS = {1: (RING, {2: 1, 3: 2, 4: 3}), 2: (BAYS, {1: 2, 3: 3, 4: 4}), 4: (TAP, {1: 2, 2: 3, 5: 1})}


def raw_text(lines=LINES, devices=(), groups=(), stations=None):
    buses = sorted({bus for each in (*lines, *devices) for bus in each[:2]})
    sections = [
        [],
        [f"{bus},'B{bus}',138,{3 if bus == 1 else 1}" for bus in buses],
        ["3,'1',1,1,1,20,5"],
        [],
        ["1,'1',20"],
        [f"{one},{two},'1',0.01,0.1,0,'{name}'" for one, two, name in lines],
        [f"{one},{two},'1',0.0001{',0' * 12},1,1,1,{kind},'{name}'" for one, two, name, kind in devices],
        *[[]] * 6,
        list(groups),
        *[[]] * 7,
    ]
    for bus, (switches, terminals) in (stations or {}).items():
        sections += [
            [f"{bus},'S{bus}',0,0", *(f"{node},'',{bus},1" for node in range(1, 10))],
            [f"{one},{two},'1','{name}',{kind},1,1" for one, two, name, kind in switches],
            [f"{bus},1,'L','1'", *(f"{bus},{node},'B',{far},'1 '" for far, node in terminals.items())],
        ]
    return "0,100,35\n\n\n" + "".join("\n".join([*section, "0"]) + "\n" for section in sections) + "0\nQ\n"
