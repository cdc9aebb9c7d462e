"""One module for each command of `adcg`."""

# Each name is a module here with a `command`. The summaries stand here so that --help imports none of them.
SECTIONS = {
    "From movie to table": {
        "localize": "Find the molecules in a movie.",
        "inspect": "Show what is read, estimated and fitted, before a long run.",
        "calibrate": "Measure a PSF, sCMOS camera maps, or the map between two colours.",
        "merge": "Join the shards of one movie.",
    },
    "From table to figure": {
        "view": "Step through the movie with the fit on top, in napari.",
        "drift": "Correct drift, by the sample's structure or by beads.",
        "register": "Lay one colour channel on another.",
        "link": "Join an emitter's consecutive frames.",
        "filter": "Keep the rows within ranges or a drawn region, or remove beads.",
        "render": "Draw a table as a picture, or several as an overlay.",
        "report": "Write a one-page quality report.",
        "convert": "Write a table in another tool's format.",
    },
    "Trying it out": {
        "demo": "Simulate, localize, score and draw a small movie.",
        "simulate": "Make a movie with known truth.",
        "evaluate": "Score tables against the truth.",
    },
    "The paper's other problems": {
        "sysid": "Identify a linear system from input and output.",
        "complete": "Complete a low-rank matrix.",
    },
}
