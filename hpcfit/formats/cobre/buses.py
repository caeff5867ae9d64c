"""`system/buses.json`, and the plants' references to it."""

from hpcfit.formats.cobre.hydros import HYDROS, Hydros
from hpcfit.formats.reading import Reading
from hpcfit.formats.schema import peek_id, read_list

BUSES = "system/buses.json"


def check_bus_references(reading: Reading, hydros: Hydros) -> None:
    document = read_list(reading, BUSES, "buses") if reading.exists(BUSES) else None
    bus_ids = {peek_id(bus, "id") for bus in document["buses"]} if document else {None}
    for hydro_id, data in () if None in bus_ids else hydros.raw.items():
        groups = data["unit_groups"] if isinstance(data.get("unit_groups"), list) else []
        for place, holder in [("", data), *((f".unit_groups[{k}]", group) for k, group in enumerate(groups))]:
            if (bus_id := peek_id(holder, "bus_id")) is not None and bus_id not in bus_ids:
                place = f"{hydros.places[hydro_id]}{place}.bus_id"
                reading.error(
                    HYDROS, place, "no such bus", plant=hydro_id, found=bus_id, expected=f"an id from {BUSES}"
                )
