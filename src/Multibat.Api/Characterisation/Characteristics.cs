using System.Globalization;
using System.Text.Json;
using Microsoft.FSharp.Core;

namespace Multibat.Api;

/// <summary>A value for each axis; null where it does not exist.</summary>
/// <param name="X">Along a row.</param>
/// <param name="Y">Down a slice.</param>
/// <param name="Z">Through the electrode.</param>
public sealed record ByAxis(double? X, double? Y, double? Z);

/// <summary>The measures of an electrode. <see cref="ToJson"/> holds the distributions and profiles as well.</summary>
public sealed class Characteristics
{
    private static readonly JsonSerializerOptions Json = new()
    {
        WriteIndented = true,
        PropertyNamingPolicy = JsonNamingPolicy.SnakeCaseLower,
    };

    /// <summary>The active material's own surface per volume, in 1/m.</summary>
    private readonly double activeArea;

    private readonly Lazy<double> efficiency;

    internal Characteristics(Electrode electrode, Options options)
    {
        efficiency = new(() => Workflow.transportEfficiency(options, electrode));
        Electrode = electrode;
        Measures = Workflow.analyze(options, electrode);
        var isAllSolid = electrode.Fraction(Phase.Binder) + electrode.Fraction(Phase.Plated) == 0;
        activeArea = isAllSolid ? Measures.SurfaceArea : Analysis.activeArea(OptionsModule.workers(options), electrode);
    }

    /// <summary>The electrode that was measured.</summary>
    public Electrode Electrode { get; }

    /// <summary>The pores' share of the volume.</summary>
    public double Porosity => Measures.Pores.Fraction;

    /// <summary>The area between pore and solid over the whole volume, counting voxel faces.</summary>
    public double FaceAreaPerUm => Measures.FaceArea * 1e-6;

    /// <summary>The same, corrected for the staircase.</summary>
    public double SurfaceAreaPerUm => Measures.SurfaceArea * 1e-6;

    /// <summary>The pores' tortuosity factor, porosity over relative diffusivity; null where no path crosses.</summary>
    public ByAxis Tortuosity => Axes(Measures.Tortuosity);

    /// <summary>
    /// The pores' effective transport along z over the free electrolyte's, corrected for the staircase.
    /// </summary>
    public double TransportEfficiency => efficiency.Value;

    /// <summary>The mean shortest path through the pores, over the straight one.</summary>
    public ByAxis GeodesicTortuosity => Axes(Measures.GeodesicTortuosity);

    /// <summary>The median of the solid's continuous size distribution; null if the image has no surface.</summary>
    public double? MedianParticleRadiusUm => Measures.Solid.Sizes?.Value.MedianRadius * 1e6;

    /// <summary>The same for the pores.</summary>
    public double? MedianPoreRadiusUm => Measures.Pores.Sizes?.Value.MedianRadius * 1e6;

    internal Morphology Measures { get; }

    /// <summary>The effective parameters under PyBaMM's names, for a negative or a positive electrode.</summary>
    public IReadOnlyDictionary<string, double?> PyBaMM(bool positive = false)
    {
        var side = positive ? "Positive" : "Negative";
        static double? Bruggeman(double fraction, double? factor)
        {
            var exponent = 1 - (Math.Log(factor ?? double.NaN) / Math.Log(fraction));
            return fraction is > 0 and < 1 && double.IsFinite(exponent) ? exponent : null;
        }

        return new OrderedDictionary<string, double?>
        {
            [$"{side} electrode thickness [m]"] = Measures.Shape.Z * Measures.VoxelSize,
            [$"{side} electrode porosity"] = Porosity,
            [$"{side} electrode active material volume fraction"] = Measures.ActiveFraction,
            [$"{side} particle radius [m]"] = Radius,
            [$"{side} electrode Bruggeman coefficient (electrolyte)"] = Bruggeman(Porosity, Tortuosity.Z),
            [$"{side} electrode Bruggeman coefficient (electrode)"] = Bruggeman(
                1 - Porosity,
                Measures.SolidTortuosity.OrNull()
            ),
            [$"{side} electrode tortuosity factor (electrolyte)"] = Tortuosity.Z,
            [$"{side} electrode tortuosity factor (electrode)"] = Measures.SolidTortuosity.OrNull(),
        };
    }

    /// <summary>The effective parameters under the names of a BPX electrode.</summary>
    public IReadOnlyDictionary<string, double?> Bpx() =>
        new OrderedDictionary<string, double?>
        {
            ["Thickness [m]"] = Measures.Shape.Z * Measures.VoxelSize,
            ["Porosity"] = Porosity,
            ["Transport efficiency"] = Porosity / Tortuosity.Z,
            ["Surface area per unit volume [m-1]"] = activeArea,
            ["Particle radius [m]"] = Radius,
        };

    /// <summary>All measures, with lengths in µm.</summary>
    public string ToJson(bool positive = false)
    {
        var (m, um) = (Measures, Measures.VoxelSize * 1e6);
        static object Phase(PhaseMeasures phase) =>
            new
            {
                phase.Fraction,
                phase.LargestCluster,
                phase.Connected,
                phase.Isolated,
                RadiusUm = phase.Sizes?.Value is { } sizes
                    ? new
                    {
                        P10 = sizes.Radius10 * 1e6,
                        Median = sizes.MedianRadius * 1e6,
                        P90 = sizes.Radius90 * 1e6,
                    }
                    : null,
                SizeDistribution = phase.Sizes?.Value.Coverage.Select(point => new
                {
                    RadiusUm = point.Item1 * 1e6,
                    ShareAtLeast = point.Item2,
                }),
                MeanChordUm = Axes(phase.MeanChord, 1e6),
                ChordSharesByVoxels = phase.Chords,
                phase.Profile,
            };
        var all = new
        {
            Shape = new
            {
                m.Shape.X,
                m.Shape.Y,
                m.Shape.Z,
            },
            VoxelSizeUm = Math.Round(um, 12),
            Porosity,
            m.ActiveFraction,
            Tortuosity,
            TransportEfficiency = new { Faces = Porosity / Tortuosity.Z, Corrected = TransportEfficiency },
            SolidTortuosityZ = m.SolidTortuosity.OrNull(),
            GeodesicTortuosity,
            SurfaceAreaPerUm = new { Faces = FaceAreaPerUm, Corrected = SurfaceAreaPerUm },
            Pybamm = PyBaMM(positive),
            Bpx = Bpx(),
            Pores = Phase(m.Pores),
            Solid = Phase(m.Solid),
            TwoPointCorrelationByVoxels = m.Correlation,
        };
        return JsonSerializer.Serialize(all, Json);
    }

    /// <summary>Writes the measures and a view of the electrode as one page that opens offline.</summary>
    public void WriteReport(string path, string title) => Reports.StructureReport.Write(this, path, title);

    /// <summary>A readable table, with the effective parameters of a negative or a positive electrode.</summary>
    public string ToText(bool positive = false)
    {
        static IEnumerable<string[]> Named(string title, IReadOnlyDictionary<string, double?> values) =>
            values
                .Select(pair => new[] { "  " + pair.Key, Show(pair.Value, "none") })
                .Prepend([title, ""])
                .Prepend(["", ""]);
        return Align(
            Rows()
                .Select(row => new[] { row.Name, Show(row.Value, row.Missing) })
                .Prepend(["Voxels", $"{Measures.Shape} of {Show(Measures.VoxelSize * 1e6, "")} µm"])
                .Concat(Named("PyBaMM", PyBaMM(positive)))
                .Concat(Named("BPX", Bpx()))
        );
    }

    /// <summary>The same as <see cref="ToText"/>.</summary>
    public override string ToString() => ToText();

    internal static string Show(double? value, string missing) =>
        value?.ToString("G5", CultureInfo.InvariantCulture) ?? missing;

    internal static string Align(IEnumerable<string[]> rows)
    {
        var all = rows.ToList();
        return string.Join(
            '\n',
            all.Select(row =>
                string.Join("  ", row.Select((cell, k) => cell.PadRight(all.Max(other => other[k].Length)))).TrimEnd()
            )
        );
    }

    /// <summary>The scalar measures, each with the word for its absence.</summary>
    internal IEnumerable<(string Name, double? Value, string Missing)> Rows()
    {
        IEnumerable<(string, double?, string)> Three(string name, ByAxis values, string missing) =>
            [($"{name}, x", values.X, missing), ($"{name}, y", values.Y, missing), ($"{name}, z", values.Z, missing)];
        IEnumerable<(string, double?, string)> Of(string name, string body, PhaseMeasures phase) =>
            [
                ($"{name} connected through z", phase.Connected, ""),
                ($"{name} isolated", phase.Isolated, ""),
                ($"{body} radius, 10 % (µm)", phase.Sizes?.Value.Radius10 * 1e6, "none"),
                ($"{body} radius, median (µm)", phase.Sizes?.Value.MedianRadius * 1e6, "none"),
                ($"{body} radius, 90 % (µm)", phase.Sizes?.Value.Radius90 * 1e6, "none"),
                .. Three($"{body} mean chord (µm)", Axes(phase.MeanChord, 1e6), "none"),
            ];
        return
        [
            ("Porosity", Porosity, ""),
            ("Solid fraction", Measures.Solid.Fraction, ""),
            ("Active fraction", Measures.ActiveFraction, ""),
            ("Surface area by faces (1/µm)", FaceAreaPerUm, ""),
            ("Surface area, corrected (1/µm)", SurfaceAreaPerUm, ""),
            .. Three("Tortuosity factor", Tortuosity, "no path"),
            ("Solid tortuosity factor, z", Measures.SolidTortuosity.OrNull(), "no path"),
            .. Three("Geodesic tortuosity", GeodesicTortuosity, "no path"),
            .. Of("Share of pores", "Pore", Measures.Pores),
            .. Of("Share of solid", "Particle", Measures.Solid),
        ];
    }

    /// <summary>
    /// The radius of spheres with the active material's volume and surface, 3 ε / a, as porous-electrode models assume.
    /// </summary>
    private double? Radius => activeArea > 0 ? 3 * Measures.ActiveFraction / activeArea : null;

    private static ByAxis Axes(Axes<FSharpOption<double>> values, double scale = 1) =>
        new(values.X.OrNull() * scale, values.Y.OrNull() * scale, values.Z.OrNull() * scale);
}
