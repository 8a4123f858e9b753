"""A core's ``hls/`` folder: hls4ml's network, a top function, a test bench and a build script."""

from pathlib import Path

from hwllr.backends.beats import Beat
from hwllr.backends.hls.conversion import write_network
from hwllr.backends.hls.options import HLS_FOLDER, OPTIONS_FILE, HlsOptions
from hwllr.backends.hls.top import mode_values, network_name, top_statements
from hwllr.backends.packaging.vectors import bench_beats
from hwllr.backends.templates import render
from hwllr.backends.wording import describe_design
from hwllr.design.design import Design
from hwllr.keras_io import process
from hwllr.support.errors import warn

# Few enough for a vendor's co-simulation.
BENCH_SYMBOLS = 1024
# The most that AP_INT_MAX_W may be (UG1399, "Declaring/Defining ap_[u] Variables").
_MOST_VITIS_BITS = 4096


def write_files(design: Design, folder: Path, options: HlsOptions = HlsOptions()) -> None:  # noqa: B008
    """Write ``folder/hls`` for a design with one network."""
    widest = max(design.interface.input_tdata_bits, design.interface.output_tdata_bits)
    if options.backend == "vitis" and widest > _MOST_VITIS_BITS:
        warn(
            f"the HLS project has beats of {widest:,} bits, and Vitis HLS's integers hold at most "
            f"{_MOST_VITIS_BITS:,}; use the Verilog, or fewer symbols a clock or LLRs a beat"
        )
    project, module = folder / HLS_FOLDER, design.interface.module
    (project / "tb_data").mkdir(parents=True, exist_ok=True)
    (network,) = design.active_networks
    process.call(write_network, network, network_name(design), options, project.absolute())
    templates = {
        f"firmware/{module}.cpp": "top.cpp.j2",
        f"firmware/{module}_axis.h": "top.h.j2",
        f"{module}_test.cpp": "bench.cpp.j2",
        "project.tcl": "project.tcl.j2",
        "build_prj.tcl": "build_prj.tcl.j2",
    }
    if options.backend == "vitis":
        templates["firmware/ap_types/ap_axi_sdata.h"] = "ap_axi_sdata.h.j2"
    _, beats = bench_beats(design, BENCH_SYMBOLS)
    values = {
        "interface": design.interface,
        "module": module,
        "options": options,
        "description": describe_design(design),
        "network": network_name(design),
        "statements": top_statements(design),
        "beats": len(beats),
        **mode_values(design),
    }
    for name, template in templates.items():
        (project / name).write_text(render(__package__, template, **values), encoding="ascii")
    (project / OPTIONS_FILE).write_text(options.to_json(), encoding="ascii")
    lines = [
        " ".join([_beat_text(beat), f"{len(results):x}", *map(_beat_text, results)]) + "\n"
        for beat, results in beats
    ]
    (project / "tb_data" / "vectors.dat").write_text("".join(lines), encoding="ascii")


def _beat_text(beat: Beat) -> str:
    return f"{beat.data:x} {beat.keep:x} {beat.last:x}"
