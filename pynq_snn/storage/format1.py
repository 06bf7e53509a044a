"""What the first release can read. This is a record of that release, so it never gains a line."""

# The fields of each class. They are always written, so a file does not depend on their defaults.
FIELDS = {
    name: fields.split()
    for name, fields in {
        "Model": "graph settings notes score_unit",
        "Settings": "steps encoding propagation early_exit min_steps seed clusters bins method "
        "draws",
        "ScoreUnit": "scale offset per_step",
        "Graph": "input populations projections",
        "Input": "shape kind max_count spike_count full_scale signed gain offset latency_window "
        "preprocessing channels_last",
        "Preprocessing": "scale mean std",
        "Population": "name shape threshold bias current_decay potential_decay leak floor reset "
        "reset_value max_count initial_current initial_potential opens closes ramp",
        "MaxPool": "name shape source window",
        "Dense": "source target weights bits delays psp",
        "Convolution": "source target weights bits delays window groups psp",
        "Pooling": "source target weights bits delays window",
        "Identity": "source target weights bits delays",
        "Window": "kernel stride padding dilation",
        "Psp": "clusters bins method draws",
        "SbsGraph": "input layers schedule anneal crop on_off weight_format weight_bits",
        "SbsDense": "name weights epsilon",
        "SbsConvolution": "name weights epsilon stride",
        "SbsPooling": "name kernel stride epsilon",
        "MeanPooling": "name kernel stride",
        "array": "file dtype shape",
        "map": "items",
    }.items()
}

# The words that a field may hold, where it is a choice.
CHOICES = {
    field: words.split()
    for field, words in {
        "encoding": "regular bernoulli latency direct spikes",
        "propagation": "det psp",
        "clusters": "sign",
        "method": "histogram scan binary-search random-index weight-transform piecewise-linear",
        "draws": "low-discrepancy independent",
        "kind": "pixels real counts",
        "reset": "subtract value once",
        "schedule": "simultaneous sequential",
        "weight_format": "linear float log",
    }.items()
}


def knows(part: dict[str, object]) -> bool:
    """Whether the first release knows a JSON object's type, its fields and their choices."""
    fields = FIELDS.get(str(part.get("type")))
    if fields is None or not part.keys() <= {"type", *fields}:
        return False
    chosen = {field: part[field] for field in CHOICES if isinstance(part.get(field), str)}
    return all(word in CHOICES[field] for field, word in chosen.items())
