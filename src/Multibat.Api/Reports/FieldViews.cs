using Multibat.Api.Cases;
using Multibat.Api.Storage;
using Multibat.Api.Studies;
using Multibat.Api.Text;

namespace Multibat.Api.Reports;

/// <summary>The report's 3D view and its slices through the stored fields.</summary>
internal sealed class FieldViews(Results results, int leadRun, Func<int, string> label)
{
    private const int MostTimes = 8,
        MostSolidVoxels = 1_600_000,
        MostFieldVoxels = 200_000;

    private static readonly (string Name, string Unit)[] Fields =
    [
        ("Lithium in the active material", "mol/m³"),
        ("Salt", "mol/m³"),
        ("Plated lithium", "mol/m³"),
        ("Solid potential", "V"),
        ("Electrolyte potential", "V"),
    ];

    public Section Section(int row, Document document)
    {
        var runs = results.RunTable;
        var path = Path.Combine(results.Folder, StoredStructure.FileName(runs.Column<int>("structure_id")[row]));
        if (!File.Exists(path))
        {
            return new("Electrode") { Text = "No structure could be made." };
        }

        // The view is of the electrode that plates, with the separator on top. z counts from the first collector.
        var electrodes = StoredStructure.Load(path).Electrodes;
        var (voxelSize, working) = (electrodes.Working.VoxelSize, electrodes.Working.Shape.Z);
        int Layers(string key, double fallback) =>
            (int)
                Math.Max(
                    1,
                    Math.Round(Units.micrometres(document.Find(key)?.Value as double? ?? fallback) / voxelSize)
                );
        double Onset(string column) => runs.Column<double>(column)[row];
        var inCounter =
            electrodes.Counter is not null && Onset("onset_z") >= Layers("cell.collector_um", 2.2) + working;
        var electrode = inCounter ? electrodes.Counter! : electrodes.Working;
        var (shape, um, phases) = (electrode.Shape, voxelSize * 1e6, electrode.Phases.ToArray());
        var cells = runs.GetValueOrDefault("cell_size_um") is double[] sizes && sizes[row] > um ? sizes[row] : um;
        var onsetSlice = shape.Z - 0.5 - (Onset("onset_depth_um") / um);
        var filmTime = MarkDeposit(phases, shape, (int)(cells / um / 2), z =>
            Math.Round(onsetSlice + ((inCounter ? -1 : 1) * (z - Onset("onset_z"))))
        );

        var view = Cubes.Phases("Structure", shape, voxelSize, phases, MostSolidVoxels);
        var fields = FieldSlices().ToList();
        var text =
            $"{label(row)}: {(inCounter ? "the counter electrode, " : "")}{shape} voxels of {Words.Short(um)} µm, "
            + (cells > um ? $"solved on cut cells of {Words.Short(cells)} µm, " : "")
            + "with the separator on top."
            + (
                filmTime is { } time
                    ? $" The deposit is that at {Words.Short(time)} s, where it is at least a tenth of its thickest."
                    : ""
            )
            + (fields.Count == 0 ? " Set output.fields_at_s to see concentrations and potentials here." : "");
        return new("Electrode")
        {
            Text = text,
            Solid = view,
            Marker = double.IsNaN(onsetSlice)
                ? null
                : [(Onset("onset_x") + 0.5) * um, (Onset("onset_y") + 0.5) * um, (onsetSlice + 0.5) * um],
            Slices = fields.Count > 0 ? fields : [view],
        };
    }

    /// <summary>Paints the largest stored deposit as plated, and returns its time. A cut cell's film is
    /// stored at one voxel, and is painted on the surface within <paramref name="reach"/> of that.</summary>
    private double? MarkDeposit(Phase[] phases, Shape shape, int reach, Func<int, double> sliceOf)
    {
        if (
            results.Moments("deposits", leadRun).MaxBy(moment => moment.Column<double>("thickness_m").Sum())
            is not { } films
        )
        {
            return null;
        }

        var thickness = films.Column<double>("thickness_m");
        var least = 0.1 * thickness.Max();
        foreach (var row in Enumerable.Range(0, films.Rows).Where(row => thickness[row] >= least))
        {
            if (sliceOf(films.Column<int>("z")[row]) is var z and >= 0 && z < shape.Z)
            {
                Paint(phases, shape, (films.Column<int>("x")[row], films.Column<int>("y")[row], (int)z), reach);
            }
        }

        return films.Column<double>("time_s")[0];
    }

    private static void Paint(Phase[] phases, Shape shape, (int X, int Y, int Z) at, int reach)
    {
        int Index(int x, int y, int z) =>
            shape.Index(Math.Clamp(x, 0, shape.X - 1), Math.Clamp(y, 0, shape.Y - 1), Math.Clamp(z, 0, shape.Z - 1));
        bool IsWet(int x, int y, int z) => z >= shape.Z || phases[Index(x, y, z)] == Phase.Pore;
        var side = (2 * reach) + 1;
        for (var k = 0; k < side * side * side; k++)
        {
            var (x, y, z) = (
                at.X - reach + (k % side),
                at.Y - reach + (k / side % side),
                at.Z - reach + (k / (side * side))
            );
            if (
                (x, y, z) == at
                || (
                    phases[Index(x, y, z)] == Phase.Active
                    && (
                        IsWet(x - 1, y, z)
                        || IsWet(x + 1, y, z)
                        || IsWet(x, y - 1, z)
                        || IsWet(x, y + 1, z)
                        || IsWet(x, y, z - 1)
                        || IsWet(x, y, z + 1)
                    )
                )
            )
            {
                phases[Index(x, y, z)] = Phase.Plated;
            }
        }
    }

    /// <summary>The fields of the leading run, and of the one furthest from it.</summary>
    private IEnumerable<Slices> FieldSlices()
    {
        var catalog = results.CatalogTable;
        var stored = catalog.Runs().OrderBy(run => Math.Abs(run.Id - leadRun)).ToList();
        foreach (var (id, rows) in StudyReport.Spread(stored, 2))
        {
            var (frames, times, view) = (
                Fields.Select(_ => new List<double[]>()).ToList(),
                new List<double>(),
                default(Slices)
            );
            foreach (
                var row in StudyReport.Spread(
                    [.. Enumerable.Range(rows.Start.Value, rows.End.Value - rows.Start.Value)],
                    MostTimes
                )
            )
            {
                var snapshot = results.LoadSnapshot(catalog, row);
                var voxels = Cubes.Thin(snapshot.Shape, MostFieldVoxels).Voxels;
                view ??= Cubes.Phases(
                    label(Array.IndexOf(results.RunTable.Column<int>("run_id"), id)),
                    snapshot.Shape,
                    snapshot.VoxelSize,
                    snapshot.Phases,
                    MostFieldVoxels
                );
                times.Add(snapshot.Time);
                foreach (var (k, (_, values)) in Tables.Named(snapshot).Index())
                {
                    frames[k].Add(Array.ConvertAll(voxels, voxel => values.Span[voxel]));
                }
            }

            yield return view! with
            {
                Times = [.. times],
                Cubes = [.. view.Cubes, .. Fields.Zip(frames, Quantise).OfType<Cube>()],
            };
        }
    }

    /// <summary>One scale serves all times. Null if the field exists nowhere.</summary>
    private static Cube? Quantise((string Name, string Unit) field, List<double[]> frames)
    {
        var (low, high) = frames
            .SelectMany(frame => frame)
            .Where(double.IsFinite)
            .Aggregate((Low: double.PositiveInfinity, High: double.NegativeInfinity), (range, value) =>
                (Math.Min(range.Low, value), Math.Max(range.High, value))
            );
        byte Level(double value) =>
            (byte)(
                double.IsNaN(value) ? 0
                : high > low ? 1.5 + (254 * (value - low) / (high - low))
                : 128
            );
        return low > high
            ? null
            : new Cube(
                field.Name,
                field.Unit,
                low,
                high,
                [.. frames.Select(frame => Cubes.Zip(Array.ConvertAll(frame, Level)))]
            );
    }
}
