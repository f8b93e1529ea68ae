import json

from weber_dask._output.summary import record_of
from weber_dask._output.tables import centers_geojson


def test_sites_are_longitude_first_with_their_figures_and_names(make_run, make_assignment):
    names = {"name": ['</script>"\\', "=1+1", "Zürich"], "cost": ["low", "", "high"]}
    assignment = make_assignment([[0, 190], [10, 20], [-80, 0]], "great_circle")
    run = make_run(
        [[0, -170], [10, 20], [11, 20]], assignment, weights=[2, 1, 3], plan={"n_fixed": 1, "names": names}
    )
    collection = json.loads(centers_geojson(record_of(run.plans[0])))
    features = collection.pop("features")
    assert collection == {"type": "FeatureCollection"}
    assert [feature["geometry"] for feature in features] == [
        {"type": "Point", "coordinates": place} for place in ([-170, 0], [20, 10], [0, -80])
    ]
    properties = [feature["properties"] for feature in features]
    assert [site["name"] for site in properties] == names["name"]
    assert [site["site_cost"] for site in properties] == names["cost"]
    assert [(site["existing"], site["points"], site["weight"]) for site in properties] == [
        (True, 1, 2),
        (False, 2, 4),
        (False, 0, 0),
    ]
    # One degree of latitude is 111.195 km.
    assert [round(properties[1][key], 2) for key in ("cost", "mean_distance", "max_distance")] == [
        333.59,
        83.4,
        111.2,
    ]
    assert properties[2]["mean_distance"] is None


def test_the_sites_keep_their_limits_and_costs(weber, towns, write_rows):
    write_rows("dcs.csv", "name,lat,lon,capacity,cost", [("A", 48, 2, 20, 700), ("B", 52, 13, "", 900)])
    first = weber("assign towns.csv --centers dcs.csv --rate 0.2 --out first")
    again = weber("assign towns.csv --centers first/centers.geojson --rate 0.2")
    assert again.summary["costs"] == first.summary["costs"] and again.numbers("capacity") == [20, None]
