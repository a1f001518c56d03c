"""Every metric, with its help text. Alerts depend on the names: add, never rename."""

# A name that ends in _total is a counter. The latency is a histogram, and the rest are gauges.
HELP = {
    "node_info": "Always 1. The labels give the node's name and spectrod's version.",
    "healthy": "0 while /healthz fails.",
    "commands_total": (
        "Commands from every interface. `outcome` is `ok` or `error`. One that was refused before "
        "it ran has the command `invalid`."
    ),
    "output_up": (
        "1 while a configured output is connected or listening: `mqtt`, `sparkplug`, `modbus`, "
        "`opcua` or `library`."
    ),
    "mqtt_connected": "1 while connected to a broker.",
    "mqtt_refusals_total": (
        "Messages that the broker refused: `not_authorized`, `rate_limit` or `other`. Each is "
        "tried again. MQTT 3.1.1 cannot report them."
    ),
    "mqtt_replies_dropped_total": "Command replies that could not be sent.",
    "outbox_pending": "Measurements that the broker has yet to accept; 0 without a broker.",
    "outbox_oldest_age_seconds": "Age of the oldest measurement awaiting delivery.",
    "outbox_set_aside": "Messages that are stored, but that the broker cannot take.",
    "outbox_dropped_total": "Undelivered measurements that `drop_oldest` removed from a full disk.",
    "sparkplug_dropped_total": "Measurements removed before the Sparkplug host got them.",
    "store_writable": "0 while the store refuses measurements.",
    "store_size_bytes": "Size of the database, without its write-ahead log.",
    "store_free_bytes": "Free space on the disk that holds the store.",
    "instrument_info": "Always 1. The label gives the instrument's driver.",
    "instrument_up": "1 while the instrument is connected, even if it cannot measure.",
    "instrument_state": (
        "1 for the instrument's state, 0 for the others: `offline`, `needs_calibration`, "
        "`calibrating`, `ready` and `fault`."
    ),
    "instrument_temperature_celsius": "Temperature at the last reading, if the instrument has one.",
    "measurements_total": "Measurements that were stored.",
    "last_measurement_timestamp_seconds": "Unix time of the last measurement since the start.",
    "readings_judged_total": "Readings by verdict. Each reading of a window counts.",
    "readings_doubted_total": "Those `warn` readings that have a doubt. They are not good parts.",
    "readings_discarded_total": (
        "Readings that did not become measurements: `bad_reading`, `implausible`, `no_product`, "
        "`held`, `needs_calibration`, `calibration_tile`, `store_full`, `store_failed`, "
        "`interrupted`, or the code of a profile or standard that does not fit."
    ),
    "faults_total": (
        "Faults by the code of their event, with every repeat and every failed attempt to connect."
    ),
    "color_lab": "CIELAB of the last measurement. `axis` is `l`, `a` or `b`.",
    "color_index": "Each index and formula of the last measurement, unless it is undefined.",
    "light": "A lamp's values at the last measurement, such as `cct_k`, `duv` and `ra`.",
    "color_delta": "The last measurement minus its standard. `axis` is `l`, `a`, `b`, `c` or `h`.",
    "color_delta_e": "Color difference of the last measurement, by its standard's formula.",
    "color_delta_e_limit": (
        "The standard's `warn` and `fail` limits on the color difference, before any guard band. "
        "Absent when sorting."
    ),
    "verdict": "1 for the current verdict, 0 for the others: `pass`, `warn` and `fail`.",
    "verdict_withheld": (
        "1 for the reason why there is no current verdict, 0 for the others. All are 0 while "
        "there is a verdict."
    ),
    "drift_delta": "The drift chart's moving average of the difference on `l`, `a` and `b`.",
    "drift_alarm": "1 while the axis has a drift alarm.",
    "calibration_age_seconds": (
        "Age of the calibration in force: `dark`, `white`, `profile` or `uv`. It is +Inf if the "
        "clock went back across a reboot."
    ),
    "calibration_expired": "1 once the calibration has expired.",
    "verification_ok": "1 if the last verification passed.",
    "lamp_ratio": (
        "Light at the last white calibration, as a share of that at the lamp's first. Only for an "
        "instrument that gives counts."
    ),
    "white_drift_ratio": (
        "Change between the last two white calibrations: -0.03 is 3 % less light. Only for an "
        "instrument that gives counts."
    ),
    "commit_latency_seconds": (
        "Time from a reading's arrival until its measurement is on the disk, to 1 ms. For a "
        "window, it counts from the last reading."
    ),
}
