"""The things that a key can depend on: what a method honours, and what a run has."""

OF_METHODS = {
    "ensemble": "The background covariance is that of the members.",
    "control": "A control member is updated with the ensemble's gain.",
    "localization": "An observation's weight falls with distance.",
    "time_localization": "It falls with the time to the analysis.",
    "time_slots": "Observations are compared with the forecast at their own times.",
    "updates": "A source changes only the variables that it names.",
    "limit": "A point uses only so many observations of a source.",
    "correlated_errors": "Observation errors may be correlated.",
    "inflation": "The background covariance is multiplied by one number ρ.",
    "variable_inflation": "ρ may differ between variables and levels.",
    "point_inflation": "ρ may differ between all points.",
    "innovation_sums": "The sums from which ρ is estimated are reported at each point.",
    "relaxation": "The analysis is relaxed to the background perturbations or spread.",
    "tapers": "The increment fades towards the grid's edge and top.",
    "routing": "Observations go to the ranks within their cut-off, as `letkf plan` predicts.",
    "load_balance": "Work moves between ranks by its estimated cost.",
}

# Each with the reason that is given where a run lacks it.
OF_LAYOUTS = {
    "several_times": "the members' files hold one time",
    "chosen_time": "the members' files have no dates to choose from",
    "member_dimension": "no analysed variable has that dimension",
    "grid_file": "nothing is read from that file",
    "named_vertical": "those variables do not span the levels of any field",
    "vertical_coordinate": "no levels are read from a coordinate",
    "heights": "no levels are heights or depths",
    "grib": "the members are not GRIB",
    "hybrid_levels": "no levels are computed from grid.surface_pressure",
}
OF_RUNS = OF_LAYOUTS | {
    "namelist": "the analysis is of data in memory",
    "layout": "the analysis is of plain arrays",
    "model_files": "no analysis is written into a model's own files",
    "model": "there is no &model",
    "stored_ensemble": "the members are held by a model or by the caller, and not read from files",
    "nature_run": "there is no nature run",
    "randomness": "nothing is drawn at random",
    "scales": "no localization scale is given",
    "vertical_scale": "nothing is localized in the vertical",
    "time": "the time of the analysis is unknown",
    "other_times": "all observations are generated at the time of the analysis",
    "terrain": "no operator corrects for the height of a station",
    "station_heights": "nothing is corrected for the height of a station",
    "inflation": "nothing is inflated by a factor",
    "levels": "the grid has no levels with a position",
    "rows": "the points are not a grid with rows and columns",
}
