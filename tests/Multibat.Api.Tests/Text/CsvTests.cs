using Multibat.Api.Cases;
using Multibat.Api.Cyclers;
using Multibat.Api.Text;

namespace Multibat.Api.Tests;

public static class CsvTests
{
    public static void AnyPropertyTakesAUnitOrNamesTheRemedy()
    {
        Assert.Equal([0.4, 0.1], Table("x,U [mV]\n0,400\n1,100", "materials.active.delithiation_ocv").Y);
        Assert.Equal([1e-4, 0], Table("x,dUdT [mV/K]\n0,0.1\n1,0", "materials.active.entropic_coefficient").Y);
        Refused(
            () => Table("c,t [%]\n0,40\n2000,30", "materials.electrolyte.transference_number"),
            "\"%\"",
            "leave it out"
        );
    }

    public static void ATableReadsTheSameHoweverItWasSaved()
    {
        string[] forms =
        [
            "0.1,1.5\n0.5,0.25\n0.9,0.125",
            "x,y\n0.1,1.5\n\n0.5,0.25\n,\n0.9,0.125\n\n",
            "Graphite, 25 °C, batch 7\n\nSTO;OCP [V]\n0,1;1,5\n0,5;0,25\n0,9;0,125",
            "sep=;\nx;y;\n0,1;1,5;\n0,5;0,25;\n0,9;0,125;",
            "# measured\n# sto,ocp\n0.1,1.5\n# more\n0.5,0.25\n0.9,0.125",
            "\"x\",\"y\"\n\"0,1\",\"1,5\"\n\"0,5\",\"0,25\"\n\"0,9\",\"0,125\"",
            "x\ty\n1E-1\t1.5\n.5\t2.5e-1\n+0.9\t0.125",
            "  0.1   1.5\n  0.5   0.25\n  0.9   0.125",
            "OCV (mV),SOC (%)\n1500,10\n250,50\n125,90",
            ",x,y\n0,0.1,1.5\n1,0.5,0.25\n2,0.9,0.125",
            "x,note,voltage\n-,,V\n0.1,a,1.5\n0.5,b,0.25\n0.9,c,0.125",
            "x,U / V vs. Li/Li+\n10%,1.5\n50%,0.25\n90%,0.125",
        ];
        foreach (var form in forms)
        {
            var (x, y) = Table(form, "materials.active.ocv");
            Assert.True(
                x.Concat(y).Zip([0.1, 0.5, 0.9, 1.5, 0.25, 0.125], (a, b) => Math.Abs(a - b)).Sum() < 1e-12
                    && x.Length == 3,
                form
            );
        }
    }

    public static void UnitsInTheHeaderAreConverted()
    {
        Assert.Equal(
            [500, 1000, 2e-12, 4e-12],
            Flat(Table("c [mol/L];D [µm²/s]\n0,5;2\n1;4", "materials.electrolyte.diffusivity"))
        );
        Assert.Equal(
            [500, 1250.5, 0.5, 1],
            Flat(
                Table(
                    "Concentration [mol.m-3];Conductivity [mS cm-1]\n500;5\n1.250,5;10",
                    "materials.electrolyte.conductivity"
                )
            )
        );
    }

    public static void WhatIsAmbiguousOrBrokenIsNamed()
    {
        (string Text, string Words)[] faults =
        [
            ("x;y\n1,000;2\n2,000;3", "group thousands"),
            ("x,y\n0,1,1,5\n0,5,0,25", "semicolons"),
            ("0,1,1,5\n0,5,0,25", "semicolons"),
            ("x,y\n0.1,1\n0.5,n/a\n0.9,2", "line 3"),
            ("x,y\n0.1,\n0.5,1\n0.9,2", "line 3"),
            ("x,y [furlong]\n0.1,1\n0.2,2", "furlong"),
            ("x,y\n10,1\n90,2", "stoichiometry from 0 to 1"),
            ("just words", "no row"),
            ("x,y\n0.1,1\n0.2,1e999", "line 3"),
        ];
        Array.ForEach(faults, fault => Refused(() => Table(fault.Text, "materials.active.ocv"), fault.Words));
    }

    public static void PublishedCurvesAreRead()
    {
        foreach (
            var (name, first) in new[]
            {
                ("graphite_LGM50_ocp_Chen2020.csv", 1.81772748379334),
                ("graphite_ocp_Ecker2015.csv", 1.4325153374233128),
            }
        )
        {
            var study = Case.Parse(Small).With("materials.active.ocv", Data("curves/" + name));
            Assert.Equal(first, ((object[])study.Plan.First.Reader.Resolved["materials.active.ocv.y"])[0]);
            Assert.InRange(Steps(study.With("electrode.plating", false))[0].Voltage, 0.08, 0.13);
        }
    }

    public static void AProfileIsFollowedInItsOwnUnits()
    {
        using var scratch = new Scratch();
        scratch.Write("drive for days.csv", "Cycle 1\nCurrent (mA/cm²);Time (min)\n-1;0\n0,5;0,1\n0;0,25\n");
        var study = Case.Parse(Small, scratch.Root).WithProtocol(Instruction.Follow("drive for days.csv"));
        var expected = Steps(
            Case.Parse(Small)
                .With("protocol.steps", new[] { "Charge at 10 A/m2 for 6 s", "Discharge at 5 A/m2 for 9 s" })
        );
        Assert.Equal(
            expected.Select(step => step.Voltage),
            Steps(Case.Parse(study.ToToml())).Select(step => step.Voltage)
        );
        Refused(() => FollowedLog.Of(new("p.csv", "time,current\n0,1\n1,1"), infersSigns: false), "no known unit");
        Refused(() => FollowedLog.Of(new("p.csv", "time [s],current [A]\n5,1\n1,1"), infersSigns: false), "time falls");
    }

    public static void ASpreadsheetsErrorIsNamedWithItsPlace()
    {
        using var scratch = new Scratch();
        (string Text, string Place)[] faults =
        [
            ("#DIV/0!,1\n0.5,0.2\n1,0.1", "line 1, column 1: \"#DIV/0!\""),
            ("x,U [V]\n0,#DIV/0!\n0.5,0.2\n1,0.1", "line 2, column 2: \"#DIV/0!\""),
            ("x;y\n0;1\n#N/A;0,2\n1;0,1", "line 3, column 1"),
            ("x,y\nNaN,NaN\n0.5,0.2\n1,0.1", "line 2, column 1"),
        ];
        Array.ForEach(faults, fault =>
            Refused(
                () => Case.Parse(Small).With("materials.active.ocv", scratch.Write("u.csv", fault.Text)).ToToml(),
                "u.csv",
                fault.Place
            )
        );
    }

    private static (double[] X, double[] Y) Table(string text, string key) =>
        CsvInputs.Table(new CsvTable("table.csv", text), "table.csv", key);

    private static double[] Flat((double[] X, double[] Y) table) => [.. table.X, .. table.Y];
}
