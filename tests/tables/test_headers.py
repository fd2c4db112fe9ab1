import pytest

from crowdspec.tables.headers import guess_column, guess_columns, spelling_of

OURS = ("pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon", "location_lat", "service_time")


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("pickup_lng", "pickup_lon"),
        ("Pick-up Longitude", "pickup_lon"),
        ("dropOffLong", "dropoff_lon"),
        ("DROPOFFLATITUDE", "dropoff_lat"),
        ("lat_pickup", "pickup_lat"),
        ("Pickup location (lat)", "pickup_lat"),
        ("Latitude", "location_lat"),
        ("Service Time", "service_time"),
        ("restaurant_lat", None),
        ("pickup lat/lon", None),
        ("flat", None),
    ],
)
def test_only_spellings_are_sure(header, column):
    assert spelling_of(header, OURS) == column


@pytest.mark.parametrize(
    ("table", "header", "column"),
    [
        ("tasks", "Order no.", "id"),
        ("tasks", "ID", "id"),
        ("tasks", "customer_id", None),
        ("tasks", "Restaurant_latitude", "pickup_lat"),
        ("tasks", "Delivery_location_longitude", "dropoff_lon"),
        ("tasks", "lng", "dropoff_lon"),
        ("tasks", "Pickup lat/lon", "pickup"),
        ("tasks", "Weight (kg)", "load"),
        ("tasks", "deliverBy", "latest"),
        ("tasks", "Weather", None),
        ("tasks", "", None),
        ("drivers", "Courier ID", "id"),
        ("drivers", "driver", "id"),
        ("drivers", "start", "start"),
        ("drivers", "start_lat", "origin_lat"),
        ("drivers", "End location", "destination"),
        ("drivers", "deadline", "end"),
        ("drivers", "shift_end", "until"),
        ("depots", "x", "location_x"),
        ("bids", "driver_id", "driver"),
    ],
)
def test_guesses(table, header, column):
    assert guess_column(header, table) == column


def test_each_column_gets_one_header():
    headers = ["Order", "id", "Restaurant", "Restaurant lat", "Restaurant lng", "due", "deadline", "Notes"]
    assert guess_columns(headers, "tasks") == {
        "id": "id",
        "pickup_lat": "Restaurant lat",
        "pickup_lon": "Restaurant lng",
        "latest": "due",
    }
