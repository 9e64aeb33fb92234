using System.Globalization;
using System.Text;
using Multibat.Api.Cases;

namespace Multibat.Api.Tests;

public static class CaseTests
{
    public static void AWrongKeyGivesItsLineAndTheNearest()
    {
        Refused(
            () => Case.Parse(Small.Replace("separator_um", "seperator_um")).ToToml(),
            "line 7",
            "cell.seperator_um",
            "cell.separator_um"
        );
        Refused(
            () => Case.Parse(Small.Replace("[cell]", "[cell]\ntemperature = 300")).ToToml(),
            "line 7",
            "cell.temperature_K"
        );
        Refused(
            () => Case.Parse(Small.Replace("[cell]", "[cell]\nsolid_fraction = 0.5")).ToToml(),
            "electrode.solid_fraction"
        );
        Refused(
            () => Case.Parse(Small.Replace("[cell]", "labels.pore = 0\n[cell]")).ToToml(),
            "line 6",
            "applies only to an image"
        );
        Refused(
            () => Case.Parse(Small).Set("materials.active.difusivity=1e-14").ToToml(),
            "--set",
            "materials.active.diffusivity"
        );
        Refused(
            () => Case.Parse(Small + "[sweep]\n\"cell.temprature_K\" = [280, 290]").ToToml(),
            "line 20",
            "cell.temperature_K"
        );
        Refused(
            () => Case.Parse(Small + "[sweep]\n\"parameters.curent\" = [1, 2]").ToToml(),
            "nothing refers to {curent}"
        );
    }

    public static void AWrongValueNamesItsKey()
    {
        string[] assignments =
        [
            "cell.temperature_K=nan",
            "cell.temperature_K=-5",
            "cell.initial_stoichiometry=1.2",
            "electrode.solid_fraction=inf",
            "electrode.seed=1.5",
            "electrode.generator=powder",
            "materials.active.ocv=x^2",
            "materials.active.diffusivity=-1",
            "materials.active.preset=gold",
            "cell.surface_plating=3",
            "materials.separator.porosity=0",
            "protocol.steps=5",
        ];
        foreach (var assignment in assignments)
        {
            Refused(() => Case.Parse(Small).Set(assignment).ToToml(), assignment.Split('=')[0]);
        }
    }

    public static void WhatIsBeyondALimitIsRefusedAtOnce()
    {
        Refused(
            () => Case.Parse(Small).Set("electrode.size={x=9000,y=9000,z=9000}").ToToml(),
            "GB of memory, and there are"
        );
        Refused(
            () =>
                Case.Parse(
                        Small
                            + "[sweep]\nparameters.current = { from = 1, to = 2, "
                            + "count = 5000 }\nelectrode.seed = { from = 1, to = 5000, count = 5000 }"
                    )
                    .ToToml(),
            "limit of 1000000 runs"
        );
        Refused(() => Case.Parse(Small).With("materials.active.ocv", new string('-', 200) + "x").ToToml(), "nested");
        Refused(() => Case.Parse("a = " + new string('[', 100000)), "32 deep");
        using var scratch = new Scratch();
        File.WriteAllBytes(scratch["huge.toml"], new byte[65 << 20]);
        Refused(() => Case.Load(scratch["huge.toml"]), "limit of 64 MB");
    }

    public static void TheResolvedCaseIsTheSameCase()
    {
        var sweep =
            "[sweep]\n\"electrode.seed\" = [3, 4]\n\"materials.active.preset\" = [\"graphite\", "
            + "\"nmc\"]\ncell.temperature_K = { from = 280, to = 300, count = 2 }\n";
        foreach (
            var text in Case
                .Examples.Select(Case.Example)
                .Concat([Small + sweep + Reducing, Small + "[output]\ntitle = '<b>\"=\\ µ'"])
        )
        {
            var (study, again) = (Case.Parse(text), Case.Parse(Case.Parse(text).ToToml()));
            Assert.Equal(study.ToToml(), again.ToToml());
            foreach (var run in new[] { 0, study.RunCount - 1 })
            {
                Assert.Equal(
                    TomlText.Of(study.Plan.Setup(run).Reader.Resolved),
                    TomlText.Of(again.Plan.Setup(run).Reader.Resolved)
                );
            }
        }
    }

    public static void TheDefaultsAreTheReferenceMaterials()
    {
        static string Materials(Case study) =>
            TomlText.Of(
                study.Plan.First.Reader.Resolved.Where(pair =>
                    pair.Key.StartsWith("materials", StringComparison.Ordinal)
                )
            );
        Assert.Equal(
            Materials(Case.Load(InRepository("tests/reference/stripping.toml"))),
            Materials(Case.Parse(Small))
        );
    }

    public static void TheManualListsEveryKey()
    {
        var manual =
            File.ReadAllText(InRepository("docs/cases.md")) + File.ReadAllText(InRepository("docs/parameters.md"));
        Assert.DoesNotContain(KnownKeys.All, key =>
            key.Split('.').Last(part => part.Length > 1) is var name
            && !manual.Contains($"`{name}`")
            && !manual.Contains($".{name}`")
            && !manual.Contains($"{name}]")
            && !manual.Contains($"{name} = ")
        );
    }

    public static void ASweepHoldsGridsListsAndHypercubes()
    {
        var sweep = Case.Parse(
            Small
                + """
                [sweep]
                latin_hypercube = 10
                "electrode.seed" = [7, 8]
                "parameters.current" = { from = 1, to = 100, count = 3, scale = "log" }
                "cell.temperature_K" = { from = 280, to = 300 }
                "electrode.solid_fraction" = { from = 0.6, to = 0.7 }
                """
        ).Plan.Sweep;
        List<double> Values(int key) =>
            [.. Enumerable.Range(0, sweep.Count).Select(run => (double)sweep.Value(run, key))];
        Assert.Equal(60, sweep.Count);
        Assert.Equal(
            [(7, 1), (7, 10), (7, 100), (8, 1), (8, 10), (8, 100)],
            Values(0).Zip(Values(1)).Distinct().ToArray<(double, double)>()
        );
        var (first, second) = (
            Values(2).Take(10).Select(value => (int)((value - 280) / 2)).ToList(),
            Values(3).Take(10).Select(value => (int)((value - 0.6) * 100)).ToList()
        );
        Assert.Equal(Enumerable.Range(0, 10), first.Order());
        Assert.Equal(Enumerable.Range(0, 10), second.Order());
        Assert.NotEqual(first, second);
    }

    public static void TypedStepsAndRepeatsEqualTheirText()
    {
        var typed = Case.Parse(Small)
            .WithProtocol(
                Instruction.Charge(Load.FromCRate(20)).For(TimeSpan.FromSeconds(30)).UntilVolts(0.15),
                Instruction.Hold(0.15).Until(Load.FromAmperesPerSquareMetre(25)),
                Instruction.Rest().For(TimeSpan.FromSeconds(2)),
                Instruction.Rest().For(TimeSpan.FromSeconds(2))
            );
        var text = Case.Parse(Small)
            .Set(
                "protocol.steps=['Charge at 20C for 0.5 min or until 150 mV', 'Hold at 0.15 V until 2.5 mA/cm2', "
                    + "{ repeat = 2, steps = ['Rest for 2 s'] }]"
            );
        Assert.Equal(Steps(text), Steps(typed));
    }

    public static void ACaseReadsTheSameHoweverItWasSaved()
    {
        using var scratch = new Scratch();
        var (text, expected) = ("# µ and ²\n" + Small, Case.Parse(Small).ToToml());
        Encoding[] encodings =
        [
            new UTF8Encoding(true),
            Encoding.Unicode,
            Encoding.BigEndianUnicode,
            new UnicodeEncoding(false, false),
            Encoding.UTF32,
            CodePagesEncodingProvider.Instance.GetEncoding(1252)!,
        ];
        string[] forms =
        [
            text.Replace("\n", "\r\n"),
            text.Replace('\n', '\r'),
            text.Replace("A/m2", "a/M²").Replace("separator_um", "Separator_µm").Replace("[cell]", "[CELL]"),
            text.Replace("1.76", "1,76").Replace(" = ", "\u00A0=\t"),
        ];
        foreach (var (encoding, form) in encodings.SelectMany(encoding => forms.Select(form => (encoding, form))))
        {
            File.WriteAllText(scratch["case.toml"], form, encoding);
            Assert.Equal(expected, Case.Load(scratch["case.toml"]).ToToml().Replace("a/M²", "A/m2"));
        }

        Refused(() => Case.Parse(Small + "[materials.active]\nmax_concentration = 31,920"), "line 20", "decimal point");
    }

    public static void NoResultDependsOnTheLocale()
    {
        var before = CultureInfo.CurrentCulture;
        string Everything()
        {
            var study = Case.Parse(Small.Replace("Delithiate", "DELITHIATE"))
                .With("parameters.current", 2.5)
                .With("materials.active.diffusivity", "1.5e-14*x");
            var electrode = Lab.Generate(study, OneThread);
            return study.ToToml()
                + Lab.Analyze(electrode, OneThread).ToText()
                + Workflow
                    .simulate(
                        study.Plan.First.OptionsFor(1, default),
                        study.Plan.First.CellOf(new(electrode, null, [])).Cell,
                        study.Plan.First.Protocol
                    )
                    .Steps.Last()
                    .Voltage.ToString(CultureInfo.InvariantCulture);
        }

        try
        {
            var expected = Everything();
            var odd = (CultureInfo)CultureInfo.InvariantCulture.Clone();
            (
                odd.NumberFormat.NumberDecimalSeparator,
                odd.NumberFormat.NumberGroupSeparator,
                odd.NumberFormat.NegativeSign
            ) = (",", ".", "−");
            CultureInfo.CurrentCulture = odd;
            Assert.Equal(expected, Everything());
        }
        finally
        {
            CultureInfo.CurrentCulture = before;
        }
    }

    public static void AnEmptyCounterElectrodeMakesAFullCell()
    {
        var half = File.ReadAllText(Fault("runs/empty-counter-table.toml")).Replace("[counter_electrode]", "");
        foreach (
            var study in new[]
            {
                Runs("empty-counter-table"),
                Case.Parse("counter_electrode = {}\n" + half),
                Case.Parse(half).Set("counter_electrode={}"),
                Case.Parse(Runs("empty-counter-table").ToToml()),
            }
        )
        {
            Assert.Equal(3.97, Steps(study)[^1].Voltage, 0.02);
        }
    }

    public static void ANameWithANonBreakingSpaceIsFound()
    {
        using var scratch = new Scratch();
        scratch.Write("my\u00A0ocv.csv", "0,1\n1,0");
        scratch.Write("my ocv.csv", "0,2\n1,0");
        scratch.Write("9.41\u202FAM.csv", "0,3\n1,0");
        double AtEmpty(string name) =>
            CellOf(
                Case.Load(
                    scratch.Write("case.toml", Small + $"[materials.active]\nocv\u00A0= \"{name}\" # it's\u00A0here")
                )
            )
                .Materials.Active.Ocv.At(0);
        Assert.Equal(
            [1, 2, 3, 3],
            new[] { "my\u00A0ocv.csv", "my ocv.csv", "9.41\u202FAM.csv", "9.41 AM.csv" }.Select(AtEmpty)
        );
    }

    public static void WhatIsMissingOrImpossibleIsNamed()
    {
        void Refuses(string assignment, params string[] words) =>
            Refused(() => Solve(Case.Parse(SmallAnode).Set(assignment)), words);
        Refuses("thermal.heat_transfer_coefficient=10", "thermal.heat_capacity_J_K");
        Refuses("electrode.blend.silicon.share=0.1", "particle_radius_um");
        Refuses("electrode.blend.silicon={ share = 0.1, particle_radius_um = 0.05 }", "too small", "porous");
        Refuses("materials.sei.model='parabolic'", "solvent-diffusion");
        Refuses("materials.active.delithiation_ocv='0.05 - 0.1*x'", "gain energy");
        Refuses("materials.lithium.reversibility=65", "reversibility");
        Refused(
            () => Solve(Case.Parse(SmallAnode).With("electrode.model", "porous").With("electrode.plating", true)),
            "surface_plating"
        );
    }
}
