using Multibat.Api.Cases;
using Multibat.Api.Storage;

namespace Multibat.Api;

/// <summary>
/// A generator that was fitted to a scan, with twins to judge it by: structures that it generates at the scan's size.
/// </summary>
public sealed class Fit
{
    /// <summary>The structures that are generated to judge the fit by.</summary>
    private const int TwinCount = 3;

    /// <summary>
    /// A scan with more voxels gets a single twin, as the measures of a large structure scatter little between seeds.
    /// </summary>
    private const int LargeScanVoxels = 5_000_000;

    /// <summary>A measure of the scan must exceed this for its relative difference to be shown.</summary>
    private const double LeastCompared = 0.005;

    private static readonly string[] Fitted =
    [
        "Porosity",
        "Solid fraction",
        "Surface area, corrected",
        "Tortuosity factor, z",
        "Particle radius, median",
        "Particle radius, 90",
    ];
    private readonly string text;

    internal Fit(Electrode scan, GeneratorKind? kind, Settings settings, CancellationToken cancellation)
    {
        var options = settings.Options(cancellation);
        var generator = Calibration.fit(
            OptionsModule.workers(options),
            kind.ToOption(),
            scan,
            Interop.Handler<double>(share => settings.Report("Fitting the generator", share))
        );
        text =
            "# The generator was fitted to a scan. Each seed gives another twin. "
            + "Add the scan's own materials and protocol.\n"
            + TomlText.Of(
                ElectrodeSection
                    .Describe(generator)
                    .Append(new("protocol.steps", new object[] { "Delithiate at 1C for 60 s" }))
            );
        Case = Case.Parse(text);
        Characteristics Measure(int index, Func<Electrode> electrode)
        {
            settings.Report("Measuring the scan and its twins", index / (TwinCount + 1.0));
            return Lab.Analyze(electrode(), settings, cancellation);
        }

        Scan = Measure(0, () => scan);
        Twins =
        [
            .. Enumerable
                .Range(1, scan.Shape.Count > LargeScanVoxels ? 1 : TwinCount)
                .Select(seed =>
                    Measure(seed, () =>
                        Lab.Generate(Case.With("electrode.seed", seed), settings with { Progress = null }, cancellation)
                    )
                ),
        ];
    }

    /// <summary>A case with the fitted generator, at the scan's size.</summary>
    public Case Case { get; }

    /// <summary>The scan's measures.</summary>
    public Characteristics Scan { get; }

    /// <summary>The measures of twins with seeds that the fit has not seen.</summary>
    public IReadOnlyList<Characteristics> Twins { get; }

    /// <summary>Writes the case file.</summary>
    public void Save(string path) => AtomicFile.WriteText(path, text);

    /// <summary>The scan and the twins' mean side by side, with the fitted measures marked.</summary>
    public override string ToString() =>
        Characteristics.Align(
            Scan.Rows()
                .Select(
                    (row, k) =>
                    {
                        var twins = Twins.Select(twin => twin.Rows().ElementAt(k).Value).Average();
                        var change = row.Value > LeastCompared ? 100 * ((twins / row.Value) - 1) : null;
                        return new[]
                        {
                            row.Name,
                            Characteristics.Show(row.Value, row.Missing),
                            Characteristics.Show(twins, row.Missing),
                            change is null ? "" : FormattableString.Invariant($"{change:+0.0;-0.0;0.0} %"),
                            Fitted.Any(row.Name.StartsWith) ? "fitted" : "not fitted",
                        };
                    }
                )
                .Prepend([
                    "Measure",
                    "Scan",
                    Twins.Count == 1 ? "Twin" : $"Mean of {Twins.Count} twins",
                    "Difference",
                    "",
                ])
        );
}
