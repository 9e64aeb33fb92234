using Multibat.Api.Storage;
using Multibat.Api.Text;

namespace Multibat.Api.Reports;

/// <summary>Draws where a run's films lie: each kind at the stored time at which it has the most.</summary>
internal sealed class FilmMaps
{
    /// <summary>The plated film is marked where it has at least this share of its greatest thickness.</summary>
    private const double LeastShareMarked = 0.1;

    private static readonly (string Column, string Name)[] Kinds =
    [
        ("thickness_m", "Plated lithium"),
        ("dead_thickness_m", "Dead lithium"),
        ("sei_thickness_m", "SEI"),
    ];

    private readonly (Table? Rows, double Sum)[] largest = new (Table?, double)[Kinds.Length];

    public FilmMaps(Results results, int run)
    {
        foreach (var moment in results.Moments("deposits", run))
        {
            foreach (var (kind, (column, _)) in Kinds.Index())
            {
                var sum = (moment.GetValueOrDefault(column) as double[])?.Sum() ?? 0;
                largest[kind] = sum > largest[kind].Sum ? (moment, sum) : largest[kind];
            }
        }
    }

    /// <summary>A slice of the cell that holds a film.</summary>
    public int? AnySlice => Present.Select(film => (int?)film.Rows.Column<int>("z")[0]).FirstOrDefault();

    private IEnumerable<(string Name, Table Rows, double[] Thickness)> Present =>
        Kinds
            .Zip(largest.Select(own => own.Rows))
            .Where(pair => pair.Second is not null)
            .Select(pair =>
                (
                    $"{pair.First.Name} at {Words.Short(Words.Rounded(pair.Second!.Column<double>("time_s")[0], 4))} s",
                    pair.Second,
                    pair.Second.Column<double>(pair.First.Column)
                )
            );

    /// <summary>
    /// Marks the plated film in an electrode's phases, and returns its time; null if there is no film.
    /// </summary>
    public double? MarkDeposit(Phase[] phases, SurfacePainter painter)
    {
        if (largest[0].Rows is not { } rows)
        {
            return null;
        }

        var thickness = rows.Column<double>("thickness_m");
        var least = LeastShareMarked * thickness.Max();
        foreach (var (_, voxel) in Painted(rows, painter).Where(own => thickness[own.Row] >= least))
        {
            phases[voxel] = Phase.Plated;
        }

        return rows.Column<double>("time_s")[0];
    }

    /// <summary>Charts of the thickest film in each slice. <paramref name="voxel"/> is a voxel's side in µm.</summary>
    public List<Chart>? Charts(double voxel) =>
        Present
            .Select(film =>
            {
                var slices = film
                    .Rows.Column<int>("z")
                    .Zip(film.Thickness)
                    .GroupBy(own => own.First, own => own.Second * 1e9)
                    .OrderBy(slice => slice.Key)
                    .ToList();
                double[] places = [.. slices.Select(slice => (slice.Key + 0.5) * voxel)];
                return new Chart(
                    film.Name,
                    ["z (µm)"],
                    "Thickest in a slice (nm)",
                    [new(film.Name, [places], [.. slices.Select(slice => slice.Max())])]
                );
            })
            .ToList()
            is { Count: > 0 } charts
            ? charts
            : null;

    /// <summary>The thicknesses on the electrode's voxels, if it has a film.</summary>
    public IEnumerable<Slices> Slices(Electrode electrode, SurfacePainter painter, int most)
    {
        if (!Present.Any())
        {
            yield break;
        }

        var (view, shown) = Cubes.Cut(
            "Films on the surface",
            electrode.Shape,
            electrode.VoxelSize,
            electrode.Phases,
            most
        );
        Cube? Of((string Name, Table Rows, double[] Thickness) film)
        {
            var values = new Dictionary<int, double>();
            foreach (var (row, voxel) in Painted(film.Rows, painter).Where(own => film.Thickness[own.Row] > 0))
            {
                values[voxel] = film.Thickness[row] * 1e9;
            }

            return Cubes.Quantise(
                (film.Name, "nm"),
                [Array.ConvertAll(shown, voxel => values.GetValueOrDefault(voxel, double.NaN))]
            );
        }

        if (Present.Select(Of).OfType<Cube>().ToList() is { Count: > 0 } cubes)
        {
            yield return view with
            {
                Cubes = [.. view.Cubes, .. cubes],
            };
        }
    }

    private static IEnumerable<(int Row, int Voxel)> Painted(Table rows, SurfacePainter painter)
    {
        var x = rows.Column<int>("x");
        var y = rows.Column<int>("y");
        var z = rows.Column<int>("z");
        return Enumerable
            .Range(0, rows.Rows)
            .SelectMany(row => painter.Around(x[row], y[row], z[row]).Select(voxel => (row, voxel)));
    }
}
