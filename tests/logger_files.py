"""One record of an accelerometer and a gauge, as the programs of several loggers write it."""

import numpy as np

TIMES = np.arange(120) / 200
_NOISE = np.random.default_rng(0).normal(size=(2, len(TIMES)))
# In m/s² and mm.
ACCELERATION, DEFLECTION = np.round(_NOISE, 5)
ROWS = list(zip(TIMES, ACCELERATION, DEFLECTION, strict=True))


def table(header="time [s],A1 [m/s^2],D1 [mm]", row="{t:.3f},{a:.5f},{d:.5f}", rows=ROWS):
    return "".join(f"{line}\n" for line in [header, *(row.format(t=t, a=a, d=d) for t, a, d in rows)])


def labview(x_columns="One", segments=1, step=0.005, pause=0.0):
    def note(keyword, *cells):
        return ("\t\t" if x_columns == "Multi" else "\t").join([f"{keyword}\t{cells[0]}", *cells[1:]]) + "\t\n"

    row = {
        "No": "\t{a:.6f}\t{d:.6f}",
        "One": "{t:.6f}\t{a:.6f}\t{d:.6f}",
        "Multi": "{t:.6f}\t{a:.6f}\t{t:.6f}\t{d:.6f}",
    }
    header = "X_Value\tA1\tX_Value\tD1\tComment" if x_columns == "Multi" else "X_Value\tA1\tD1\tComment"
    text = (
        "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\nSeparator\tTab\nDecimal_Separator\t.\n"
        f"Multi_Headings\tYes\nX_Columns\t{x_columns}\nTime_Pref\tAbsolute\nDate\t2025/03/03\nTime\t10:15:00.25\n"
        "***End_of_Header***\t\n"
    )
    for k, rows in enumerate(np.split(np.array(ROWS), segments)):
        clock, count = f"10:15:{rows[0, 0] + k * pause:09.6f}", str(len(rows))
        text += "\t\nChannels\t2\t\t\n" + note("Samples", count, count) + note("Time", clock, clock)
        text += note("Y_Unit_Label", "m/s^2", "mm") + note("X_Dimension", "Time", "Time")
        text += note("X0", "0.0E+0", "0.0E+0") + note("Delta_X", f"{step:.6f}", f"{step:.6f}")
        text += "***End_of_Header***\t\t\t\n" + table(header, row[x_columns], rows)
    return text


def catman(
    names="Time  1 - default sample rate\tA1\tD1", units="s\tm/s²\tmm", row="{t:.3f}\t{a:.5f}\t{d:.5f}", steps=None
):
    count = names.count("\t") + 1
    notes = [["T0 =03.03.2025 10:15:00"] * count, [f"dt ={each} ms" for each in steps or [5] * count]]
    notes += [["1"] * count, ["Filter: Bessel 50 Hz"] * count, ["945"] * count]
    header = f"HBM_CATMAN_DATAFILE_40\n\n03.03.2025\n10:15\nCHANNELS: {count}\nSEPARATOR: 9\nMAXLINES: {len(ROWS)}\n\n"
    return header + "\n".join([names, units, *map("\t".join, notes)]) + "\n" + table("", row).replace(".", ",")


def dataset_58(name, unit, values, kind=12, function=1, step=0.005):
    def axis(kind, label, unit):
        return f"{kind:10}{0:5}{0:5}{0:5} {label:20} {unit:20}"

    lines = ["    -1", "    58", name, "NONE", "03-Mar-25 10:15:00", "NONE", "NONE"]
    lines += [f"{function:5}{0:10}{0:5}{0:10} {'NONE':10}{1:10}{3:4} {'NONE':10}{0:10}{0:4}"]
    lines += [f"{2:10}{len(values):10}{1:10}{0:13.5E}{step:13.5E}{0:13.5E}"]
    lines += [axis(17, "Time", "s"), axis(kind, "NONE", unit), axis(0, "NONE", "NONE"), axis(0, "NONE", "NONE")]
    lines += ["".join(f"{each:13.5E}" for each in values[i : i + 6]) for i in range(0, len(values), 6)]
    return "\n".join([*lines, "    -1\n"])


def dataset_164(per_metre):
    return f"    -1\n   164\n{5:10}{'user':20}{2:10}\n{per_metre:25.17E}{1:25.17E}{1:25.17E}\n{273.15:25.17E}\n    -1\n"


UNIVERSAL = dataset_58("A1 : m/s²", "m/s²", ACCELERATION) + dataset_58("D1", "mm", DEFLECTION, kind=8)
