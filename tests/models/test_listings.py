"""Listings laid out as solvers write them. Each expected value can be read off by eye."""

import re

import pytest

from benchmarks import fortran_tables
from uqdist import StudyError
from uqdist.models.outputs import NoResult
from uqdist.models.readers.reader import Reader
from uqdist.models.readers.run_folder import RunFolder

ANSYS_PAGE = """
  ***** POST1 NODAL DEGREE OF FREEDOM LISTING *****

  LOAD STEP=     {step}  SUBSTEP=     1
   TIME=    {step}.0000      LOAD CASE=   0

  THE FOLLOWING DEGREE OF FREEDOM RESULTS ARE IN THE GLOBAL COORDINATE SYSTEM

    NODE       UX           UY           UZ
"""
ANSYS_FOOTER = """
 MAXIMUM ABSOLUTE VALUES
 NODE        9001         9001         9004
 VALUE   0.10000E-002-0.{step}0000      0.40000E-003
"""
ANSYS_STEP = f"""
 PRINT U    NODAL SOLUTION PER NODE
{ANSYS_PAGE}\
    9001  0.10000E-002-0.{{step}}0000     -0.10000E-003
    9002 -0.20000E-003 0.25000E-001  0.0000
{ANSYS_PAGE}\
    9003   0.0000      -0.12000E-001-0.30000E-003
    9004  0.40000E-003-0.{{step}}0000E-001 0.40000E-003
{ANSYS_FOOTER}"""
ANSYS = ANSYS_STEP.format(step=7) + ANSYS_STEP.format(step=3)

NASTRAN_PAGE = """\
1    BRACKET                                        MARCH  3, 2024  MSC Nastran  1/ 1/21   PAGE    {page}
     STATIC LOAD
0                                                                                 SUBCASE 1

                          {caption}

      POINT ID.   TYPE          T1             T2             T3
"""
NASTRAN = (
    NASTRAN_PAGE.format(page=11, caption="D I S P L A C E M E N T   V E C T O R")
    + "             1      G      0.0            0.0           -7.500000E-02\n"
    + "             2      G      1.000000E-03  -2.000000E-03   0.0\n"
    + NASTRAN_PAGE.format(page=12, caption="D I S P L A C E M E N T   V E C T O R")
    + "0            3      G      4.000000E-03  -5.000000E-03  -6.000000E-02\n"
    + NASTRAN_PAGE.format(
        page=13, caption="F O R C E S   O F   S I N G L E - P O I N T   C O N S T R A I N T"
    )
    + "             1      G      1.000000E+03   0.0            9.000000E+03\n"
    + "1                                        * * * END OF JOB * * *\n"
)

ABAQUS = """
                                INCREMENT     1 SUMMARY

 TIME INCREMENT COMPLETED   1.00    ,  FRACTION OF STEP COMPLETED   1.00
 STEP TIME COMPLETED        1.00    ,  TOTAL TIME COMPLETED         1.00

   THE FOLLOWING TABLE IS PRINTED FOR ALL ELEMENTS WITH TYPE CPS4 AT THE INTEGRATION POINTS

    ELEMENT  PT FOOT-       S11         S22
                NOTE

          11   1          147.1      3.0358E-18
          11   2  OR     -294.2       12.50
          12   1         1.0000E-03  -7.000

 MAXIMUM                  147.1       12.50
 ELEMENT                    11          11

 MINIMUM                 -294.2      -7.000
 ELEMENT                    11          12

   THE FOLLOWING TABLE IS PRINTED FOR ALL NODES

       NODE FOOT-  U1             U2
            NOTE

          1      1.0000000E-03 -2.0000000E-03
         20      3.0000000E-03 -4.0000000E-03

 MAXIMUM        3.0000E-03    -2.0000E-03
 AT NODE                20              1

          THE ANALYSIS HAS BEEN COMPLETED
     TOTAL CPU TIME (SEC) =  0.10000
     WALLCLOCK TIME (SEC) =          1
"""

REPORT = """\
Field Output reported at nodes for part: BRACKET-1

            Node          RF.RF1          RF.RF2
           Label          @Loc 1          @Loc 1
-------------------------------------------------
               4            150.          3.E+03
               5           -350.          5.E+03


  Minimum                  -350.          3.E+03
         At Node               5               4

           Total           -200.          8.E+03
"""

DYNA_STEP = """
 n o d a l   p r i n t   o u t   f o r   t i m e  s t e p  {step:6d}   ( at time {step}.0000000E-03 )

 nodal point  x-disp     y-disp      z-disp      x-vel
       101 {step}.00000E-01-{step}.00000E-02-3.00000E-03 4.00000E+00
       205-5.00000E-01-{step}.50000E-02 7.00000E-03-8.00000E+00

 n o d a l   p r i n t   o u t   f o r   t i m e  s t e p  {step:6d}   ( at time {step}.0000000E-03 )

 nodal point  x-rot       y-rot       z-rot       x-rot vel
       101 9.00000E+00 9.00000E+00 9.00000E+00 9.00000E+00
       205 9.00000E+00 9.00000E+00 9.00000E+00 {step}.00000E+01
"""
DYNA = "".join(DYNA_STEP.format(step=step) for step in (1, 4, 2))

FRD = """\
    1C
    1PSTEP                         1           1           1
  100CL  101 1.000000000           2                     0    1           1
 -4  DISP        4    1
 -5  D1          1    2    1    0
 -5  ALL         1    2    0    0    1ALL
 -1         1 0.00000E+00 0.00000E+00 0.00000E+00
 -1         7-6.93746E-03-1.35772E-04-6.96882E-02
 -3
 9999
"""
CALCULIX = """
 displacements (vx,vy,vz) for set TIP and time  0.{0}000000E+00

         2 -1.000000E-03 -2.000000E-03 -{0}.000000E-01

 forces (fx,fy,fz) for set ROOT and time  0.{0}000000E+00

         5  1.000000E+02  2.000000E+02  {0}.000000E+02
"""
TWO_STEPS = CALCULIX.format(5) + CALCULIX.format(4)
FOAM = "# Time\t(total_x total_y total_z)\t(p_x p_y p_z)\n1\t(3 30 0)\t(2 20 0)\n2\t(6 -60 0)\t(4 40 7)\n"
SUPPORTS = (
    "Support reactions\n\nSupport          Fx [kN]    Fy [kN]\nleft end           1.5       20.0\nmid span   "
    "        2.5       60.0\nB3                -4.0       20.0\nSum                0.0      100.0\n"
)


def read(tmp_path, content, encoding="utf-8", **keys):
    (tmp_path / "out").write_bytes(content.encode(encoding))
    return Reader(file="out", **keys).read(RunFolder(tmp_path), "u")


@pytest.mark.parametrize(
    ("content", "keys", "value"),
    [
        (ANSYS, {"column": "UY", "take": "absmax"}, 0.7),
        (ANSYS, {"column": "UY"}, -0.03),
        (ANSYS, {"column": 3, "after": "LOAD STEP", "take": "all"}, [-0.3, 0.025, -0.012, -0.03]),
        (ANSYS, {"column": "UY", "after": "PRINT U", "take": "absmax"}, 0.3),
        (ANSYS, {"column": "UY", "after": "STEP= +7", "take": "min"}, -0.7),
        (ANSYS, {"column": "UZ", "row": 9003}, -3e-4),
        (ANSYS, {"column": "UY", "row": 9001, "take": "all"}, [-0.7, -0.3]),
        (NASTRAN, {"column": "T3", "after": "D I S P", "take": "all"}, [-0.075, 0, -0.06]),
        (NASTRAN, {"column": 5, "after": "D I S P", "take": "absmax"}, 0.075),
        (NASTRAN, {"column": "T1", "after": "F O R C E S"}, 1000),
        (NASTRAN, {"column": "point id.", "after": "D I S P"}, 3),
        (NASTRAN, {"column": "T2", "row": 3}, -0.005),
        (ABAQUS, {"column": "U2", "take": "all"}, [-0.002, -0.004]),
        (ABAQUS, {"column": "U1"}, 0.003),
        (ABAQUS, {"column": "S11", "take": "all"}, [147.1, -294.2, 1e-3]),
        (ABAQUS, {"column": 4, "after": "ELEMENTS", "take": "max"}, 12.5),
        (ABAQUS, {"column": "U1", "after": "INCREMENT +1 ", "row": 1}, 0.001),
        (ABAQUS, {"column": "S22", "row": "minimum"}, -7),
        (REPORT, {"column": "RF.RF2", "take": "sum"}, 8000),
        (REPORT, {"column": 2, "take": "max"}, 150),
        (REPORT, {"column": "Node Label", "take": "all"}, [4, 5]),
        (REPORT, {"column": "RF.RF1", "row": "Total"}, -200),
        (DYNA, {"column": "y-disp", "row": 205, "take": "all"}, [-0.015, -0.045, -0.025]),
        (DYNA, {"column": "x-disp", "take": "max"}, 0.4),
        (DYNA, {"column": "x-rot vel"}, 20),
        (DYNA, {"column": 3, "after": "x-disp", "row": 101}, -0.02),
        (FRD, {"column": 5}, -6.96882e-2),
        (FRD, {"column": 4, "after": "DISP", "row": 7}, -1.35772e-4),
        (FRD, {"column": 3, "after": "DISP", "widths": [3, 10, 12, 12, 12], "take": "min"}, -6.93746e-3),
        (TWO_STEPS, {"column": 4, "after": "displacements"}, -0.4),
        (TWO_STEPS, {"column": 4, "after": "displacements", "take": "sum"}, -0.4),
        (TWO_STEPS, {"column": "vz", "take": "all"}, [-0.5, -0.4]),
        (TWO_STEPS, {"column": 4, "row": 2, "take": "min"}, -0.5),
        (FOAM, {"column": "total_y"}, -60),
        (FOAM, {"column": 7}, 7),
        ("# Time U p\n1 (1 2 3) 5.5\n", {"column": "p"}, 5.5),
        ("# Time forces(pressure viscous)\n1 ((1 2 3) (4 5 6))\n", {"column": 6}, 5),
        ("0.1 [1.5, -2.5, 3.5]\n", {"column": 3}, -2.5),
        (SUPPORTS, {"column": "Fy", "take": "sum"}, 100),
        (SUPPORTS, {"column": 3, "take": "max"}, 60),
        (SUPPORTS, {"column": "Fx [kN]", "row": "Mid span"}, 2.5),
        ("Node 11  0.5  0.7\nNode 12  0.6  0.9\n", {"column": 3, "row": 11}, 0.5),
        ("u = 1.5\nv = 2.5\n", {"column": 2, "row": "u"}, 1.5),
        ("t\tu\n0.5\t1.0\n1.0\t3.0\n", {"column": "u", "row": 0.5}, 1),
        ("Load step\tTip force\tu\n1\t\t0.5\n2\t7.5\t0.7\n", {"column": "u", "take": "all"}, [0.5, 0.7]),
        ("Load step\tTip force\tu\n1\t2.5\t0.5\n", {"column": "Tip force"}, 2.5),
        ("Time [s]   Tip displacement [mm]   Force [N]\n0.1   2.5   30.0\n", {"column": "Force"}, 30),
        ("        X   LOAD FACTOR\n  1   0.5          2.5\n", {"column": "X"}, 0.5),
        ("   ID      A      B\n    1    1.5    2.5\n    2           3.5\n", {"column": "B"}, 3.5),
        ("| node | u |\n|---|---|\n| 1 | 2.5 |\n", {"column": "u"}, 2.5),
        ("t,u\n1,−2.5e−3\n", {"column": "u"}, -2.5e-3),
        ("when,u\n2024-03-01 12:00:00,2.5\n2024-03-01 12:00:01,3.5\n", {"column": "u"}, 3.5),
        ("id,u\n1,2.5\n2,3.5\nTotal,6.0\n", {"column": "u", "take": "sum"}, 6),
        ("   1  12.50   1.00\n   21234.50-123.00\n", {"column": 2}, 1234.5),
        ("   21234.505678.25\n", {"column": 3, "widths": [4, 7, 7]}, 5678.25),
        (" -1         7-4.10000E-0032.50000E-003-6.30000E-003\n", {"column": 4}, 2.5e-3),
        ("1 0.12345-100 2.0\n", {"column": 2}, 0.12345e-100),
        ("1 1.5-3\n", {"column": 2}, 1.5e-3),
        ("t u\n1 9.0\n*** WARNING: cutback\n2 3.0\n", {"column": "u", "take": "max"}, 9),
        (
            "t u\nStep 1\n0.5 1.0\n1.0 4.0\nStep 2\n0.5 2.0\n1.0 3.0\n",
            {"column": "u", "after": "Step", "take": "max"},
            3,
        ),
        (
            "1 0.5\n2 0.7\nPAGE 2\n3 0.6\nElapsed 12.5\n2 warnings\n",
            {"column": 2, "take": "all"},
            [0.5, 0.7, 0.6],
        ),
        ("1 0.5\nA2 0.9\n3 0.6\n", {"column": 2, "take": "max"}, 0.9),
        (
            "id u\nroot 1\ntip 0.5\nWARNING: element 12 is distorted\nNumber of nodes: 120\n",
            {"column": "u"},
            0.5,
        ),
        ("0.1 1.25\n0.2 2.5", {"column": 2}, 2.5),
        (" -1         7-4.10000E-0032.50000E-003\n", {"regex": r"^ -1 +7(.{13})"}, -4.1e-3),
        (" -1         7-4.10000E-0032.50000E-003\n", {"regex": r"^ -1 +7.{13}(.{12})"}, 2.5e-3),
        ("  1234.505678.25\n", {"regex": r"^(.{9})"}, 1234.5),
        ("drop = -2.5\n", {"regex": r"drop = -(\S+)"}, 2.5),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_reads_without_a_warning(tmp_path, content, keys, value):
    for text, encoding in ((content, "utf-8"), (content.replace("\n", "\r\n"), "utf-16")):
        reading = read(tmp_path, text, encoding, **keys)
        assert (reading.value, reading.warnings) == (value, [])


@pytest.mark.parametrize(
    ("content", "keys", "value", "warning"),
    [
        (TWO_STEPS, {"column": 4}, 400, "different tables.*`after`"),
        (NASTRAN, {"column": "T3"}, 9000, "different tables"),
        (ANSYS, {"column": "UX", "take": "sum"}, pytest.approx(2.4e-3), "a table for each step"),
        ("1 2.0\n2 3.0\n\n1 2 3.5 4.5\n", {"column": 2}, 2, "different tables"),
        (REPORT, {"column": "RF.RF2"}, 5000, "not counted as a row.*Total"),
        ("1 0.3\n2 0.1\nresult 42.0\n", {"column": 2}, 42, "may be no row"),
        ("1 0.3\n2 0.1\nEnvelope 0.9\n", {"column": 2, "take": "max"}, 0.3, "not counted"),
        ("a 1.0\nmid span 2.0\nb 1.5\n", {"column": 2, "take": "max"}, 1.5, "taken for text"),
        ("t u t u\n1 2.0 3 4.0\n", {"column": "u"}, 2, '2 columns titled "u"'),
        ("t u\n1 2.0 3.0\n", {"column": "u"}, 2, "do not match its 3 columns"),
        ("t u\n1 2.0\nt u\n", {"column": "u"}, 2, "titles that have no rows"),
        ("1 1.25e-05\n2 3.7", {"column": 2}, 3.7, "may be cut short"),
        ("1 1.250\n2 1.500\n3 3.7", {"column": 2}, 3.7, "may be cut short"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_a_file_with_two_readings_gives_a_warning(tmp_path, content, keys, value, warning):
    reading = read(tmp_path, content, **keys)
    assert reading.value == value
    (said,) = reading.warnings
    assert re.search(warning, said)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("1 1.2345e-05\n2 2.4691e-05\n3 3.70", {"column": 2, "take": "absmax"}, "cut short"),
        ("1 1.2345e-05\n2 2.4691e-05\n3 3.7037e-0", {"column": 2}, "cut short"),
        ("u 1.2345e-05\nu 2.4691e-05\nu 3.70", {"regex": r"u (\S+)"}, "cut short"),
        ("   1   1.5   2.5\n   2   1.6", {"column": 2}, "cut short"),
        ("1 2.5 3.5\n2 4.5\n3 5.5 6.5\n", {"column": 2, "take": "max"}, "does not fit.*line 2"),
        ("1 2.5 3.5\n2 did not converge\n3 5.5 6.5\n", {"column": 2, "take": "max"}, "line 2"),
        ("1 2.5 3.5\n2 4.5 n/a\n", {"column": 3}, '"n/a"'),
        ("1 2.5 3.5\n2 4.S 6.5\n", {"column": 2}, '"4.S"'),
        ("1 2.5\nWARNING: restart\n2\n", {"column": 2}, "line 3"),
        (
            "   ID      A      B\n    1    1.5    2.5\n    2           3.5\n",
            {"column": "A"},
            "without a value",
        ),
        ("  1  1.50  2.50\n  2******  3.50\n", {"column": 2}, "no finite number"),
        ("  1************  3.50  4.50\n", {"column": 3}, "line 1"),
        ("   21234.505678.25\n", {"column": 1}, "widths"),
        (" NODE    U       V\n     31234.500   2.500\n", {"column": 2}, "touch"),
        ("t,u\n1,2,5\n", {"column": "u"}, "do not match"),
        ("t u\n1.5 1,234\n", {"column": "u"}, '"1,234"'),
        ("load step u v\n1 2.5 3.5\n", {"column": "u"}, "do not match"),
        (" 1-4.10000E-003 2.0\n", {"column": 2, "widths": [2, 12, 5]}, "takes only|no finite"),
        (" -1         7-4.10000E-0032.50000E-003\n", {"regex": r"^ -1 +7(.{12})"}, "takes only"),
        (" 7 -4.10000E-03\n", {"regex": r"^ 7 (.{8})"}, "takes only"),
        ("tip = -2.5\n", {"regex": r"tip\D+([\d.]+)"}, 'has "-2.5"'),
        ("tip = 12.5\n", {"regex": r"tip.*(\d\.\d+)"}, 'has "12.5"'),
        ("tip = 1.5-100\n", {"regex": r"tip = ([\d.]+)"}, "takes only"),
        (TWO_STEPS, {"column": 4, "after": "stresses"}, "no line that matches 'stresses'"),
        (TWO_STEPS + "\n displacements (vx,vy,vz)\n", {"column": 4, "after": "displ"}, "no table below"),
        (ANSYS, {"column": "UY", "row": 17}, 'no row "17"'),
        (
            ANSYS + ANSYS_PAGE.format(step=9) + "    9001  0.1  0.2  0.3\n",
            {"column": "UY", "row": 9004},
            "its last table",
        ),
        (ABAQUS, {"column": "S11", "after": "ALL NODES"}, 'no column "S11" below'),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_what_cannot_be_read_fails_the_run(tmp_path, content, keys, message):
    with pytest.raises(NoResult) as failure:
        read(tmp_path, content, **keys)
    assert re.search(message, failure.value.reason)


def test_a_long_table_is_read_in_parts(tmp_path):
    rows = "".join(f"{node:6d}{-node / 7:12.5E}{node * 1e3:12.5E}\n" for node in range(1, 10_002))
    reading = read(tmp_path, f"  NODE          UX          UY\n{rows}", column="UY", take="sum")
    assert (reading.value, reading.warnings) == (1e3 * 10_001 * 10_002 / 2, [])
    with pytest.raises(NoResult, match="line 10002"):
        read(tmp_path, f"{rows} 10002-1.00000E+00\n", column=3)


def test_the_source_is_the_line_of_the_chosen_value(tmp_path):
    source = read(tmp_path, REPORT, column="RF.RF1", take="min").source
    assert source.startswith("out, min of 2 values in lines 6 to 7; line 7: 5 ")


def test_random_fortran_tables_are_read_exactly_or_refused():
    counts = fortran_tables.count_outcomes(range(1000))
    assert [kind for kind in counts if counts[kind]["wrong"]] == []
    assert counts["well-formed"]["exact"] >= 0.99 * counts["well-formed"].total()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"regex": "(a)", "after": "b"}, "after: goes with column"),
        ({"column": 3, "widths": [1, 2]}, "only 2 fields"),
        ({"column": 1, "after": "("}, "no valid regular expression"),
        ({"column": 1, "after": r"a\nb"}, "within one line"),
        ({"column": 1, "node": 7}, 'Did you mean "row"'),
    ],
)
def test_refuses(keys, message):
    with pytest.raises(StudyError, match=message):
        Reader(**keys)
