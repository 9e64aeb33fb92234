using Multibat.Api.Cases;
using Multibat.Api.Storage;
using Multibat.Api.Studies;
using Multibat.Api.Text;

namespace Multibat.Api.Reports;

/// <summary>The report's 3D view and its slices through the stored fields.</summary>
internal sealed class FieldViews(Results results, int leadRun, Func<int, string> label)
{
    /// <summary>The most stored times of a run whose fields are shown.</summary>
    private const int MostTimes = 8;

    /// <summary>The most voxels of the 3D view.</summary>
    private const int MostSolidVoxels = 1_600_000;

    /// <summary>The most voxels in the slices of one field at one time.</summary>
    private const int MostFieldVoxels = 200_000;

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
        var voxelSize = electrodes.Working.VoxelSize;
        var working = electrodes.Working.Shape.Z;
        int Layers(string key, double fallback) =>
            (int)
                Math.Max(
                    1,
                    Math.Round(Units.micrometres(document.Find(key)?.Value as double? ?? fallback) / voxelSize)
                );
        double Onset(string column) => runs.Column<double>(column)[row];
        var films = new FilmMaps(results, leadRun);
        var collector = Layers("cell.collector_um", 2.2);
        var inCounter = electrodes.Counter is not null && (films.AnySlice ?? Onset("onset_z")) >= collector + working;
        var electrode = inCounter ? electrodes.Counter!.Value : electrodes.Working;
        if (electrode.Composition.Porous is { } layer)
        {
            return new("Electrode")
            {
                Text =
                    $"{label(row)}: a porous {(inCounter ? "counter " : "")}electrode, "
                    + $"{Homogenisation.describe(layer.Value)}.",
                Charts = films.Charts(voxelSize * 1e6),
                Slices = FieldSlices().ToList() is { Count: > 0 } stored ? stored : null,
            };
        }

        var shape = electrode.Shape;
        var um = voxelSize * 1e6;
        var phases = electrode.Phases.ToArray();
        var cells = runs.GetValueOrDefault("cell_size_um") is double[] sizes && sizes[row] > um ? sizes[row] : um;
        var onsetSlice = shape.Z - 0.5 - (Onset("onset_depth_um") / um);
        var last = (2 * collector) + working + Layers("cell.separator_um", 14.52) + shape.Z - 1;
        var painter = new SurfacePainter(electrode, (int)(cells / um / 2), z =>
            inCounter ? last - collector - z : z - collector
        );
        var filmTime = films.MarkDeposit(phases, painter);

        // A bare electrode is drawn in its finest voxels.
        var drawn =
            filmTime is null && electrode.Geometry.Shape.Count <= MostSolidVoxels ? electrode.Geometry : electrode;
        var view = Cubes.Phases(
            "Structure",
            drawn.Shape,
            drawn.VoxelSize,
            filmTime is null ? drawn.Phases : phases,
            MostSolidVoxels
        );
        var fields = FieldSlices().ToList();
        var text =
            $"{label(row)}: {(inCounter ? "the counter electrode, " : "")}{shape} voxels of {Words.Short(um)} µm, "
            + (cells > um ? $"solved on cut cells of {Quantity.Round(cells)} µm, " : "")
            + "drawn above with the separator on top."
            + (
                filmTime is { } time
                    ? $" The deposit is that at {Quantity.Round(time)} s, where it is at least a tenth of its thickest."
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
            Charts = films.Charts(um),
            Slices =
            [
                .. fields.Count > 0 ? fields : [Cubes.Cut("Structure", shape, voxelSize, phases, MostFieldVoxels).View],
                .. films.Slices(electrode, painter, MostFieldVoxels),
            ],
        };
    }

    /// <summary>The fields of the run that the report features, and of the run whose id is furthest from it.</summary>
    private IEnumerable<Slices> FieldSlices()
    {
        var catalog = results.CatalogTable;
        var stored = catalog.Runs().OrderBy(run => Math.Abs(run.Id - leadRun)).ToList();
        foreach (var (id, rows) in StudyReport.Spread(stored, 2))
        {
            var frames = Fields.Select(_ => new List<double[]>()).ToList();
            var times = new List<double>();
            var view = default(Slices);
            int[] voxels = [];
            foreach (
                var row in StudyReport.Spread(
                    [.. Enumerable.Range(rows.Start.Value, rows.End.Value - rows.Start.Value)],
                    MostTimes
                )
            )
            {
                var snapshot = results.LoadSnapshot(catalog, row);
                if (view is null)
                {
                    var name = label(Array.IndexOf(results.RunTable.Column<int>("run_id"), id));
                    (view, voxels) = Cubes.Cut(
                        name,
                        snapshot.Shape,
                        snapshot.VoxelSize,
                        snapshot.Phases,
                        MostFieldVoxels
                    );
                }

                times.Add(snapshot.Time);
                foreach (var (k, (_, values)) in Tables.Named(snapshot).Index())
                {
                    frames[k].Add(Array.ConvertAll(voxels, voxel => values.Span[voxel]));
                }
            }

            yield return view! with
            {
                Times = [.. times],
                Cubes = [.. view.Cubes, .. Fields.Zip(frames, Cubes.Quantise).OfType<Cube>()],
            };
        }
    }
}
