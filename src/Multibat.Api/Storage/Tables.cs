using Multibat.Api.Text;

namespace Multibat.Api.Storage;

/// <summary>The columns of the stored tables. docs/outputs.md explains them; their names never change.</summary>
internal static class Tables
{
    private static readonly string[] FieldNames =
    [
        "active_concentration_mol_m3",
        "electrolyte_concentration_mol_m3",
        "plated_concentration_mol_m3",
        "solid_potential_V",
        "electrolyte_potential_V",
    ];

    public static Table EmptyCatalog => Catalog(0, 0, [], new Shape(0, 0, 0), 0);

    /// <summary>The core's columns of some steps, then the named ones of their reactions.</summary>
    public static Table Timeseries(int run, IReadOnlyList<Step> steps, string[] names, IReadOnlyList<double[]> outputs)
    {
        var table = new Table { ["run_id"] = Repeat(run, steps.Count) };
        foreach (var (name, value) in Columns.ofSteps)
        {
            table[name] =
                name == "step"
                    ? steps.Select(step => step.ProtocolStep).ToArray()
                    : steps.Select(value.Invoke).ToArray();
        }

        foreach (var (index, name) in Columns.further.Concat(names).Index())
        {
            var values = outputs.Take(steps.Count).Select(row => row[index]);
            table[name] = name == "cycle" ? values.Select(value => (int)value).ToArray() : values.ToArray();
        }

        return table;
    }

    public static Table Profiles(int run, IReadOnlyList<Profile> profiles, double voxelSize)
    {
        var rows = profiles
            .SelectMany(profile => profile.Slices.Select((slice, z) => (profile.Time, Z: z, Slice: slice)))
            .ToList();
        double[] Of(Func<Slice, double> value) => [.. rows.Select(row => value(row.Slice))];
        return new Table
        {
            ["run_id"] = Repeat(run, rows.Count),
            ["time_s"] = rows.Select(row => row.Time).ToArray(),
            ["z"] = rows.Select(row => row.Z).ToArray(),
            ["z_um"] = rows.Select(row => (row.Z + 0.5) * voxelSize * 1e6).ToArray(),
            ["active_concentration_mol_m3"] = Of(slice => slice.ActiveConcentration),
            ["electrolyte_concentration_mol_m3"] = Of(slice => slice.ElectrolyteConcentration),
            ["solid_potential_V"] = Of(slice => slice.SolidPotential),
            ["electrolyte_potential_V"] = Of(slice => slice.ElectrolytePotential),
            ["reaction_current_A_m2"] = Of(slice => slice.ReactionCurrent),
            ["min_plating_overpotential_V"] = Of(slice => slice.MinPlatingOverpotential),
            ["plated_lithium_mol"] = Of(slice => slice.PlatedLithium),
        };
    }

    public static Table Deposits(int run, IReadOnlyList<Profile> profiles, IReadOnlyList<Coverage[]> films)
    {
        var rows = profiles
            .Zip(films)
            .SelectMany(pair => pair.Second.Select(film => (pair.First.Time, Film: film)))
            .ToList();
        T[] Of<T>(Func<Coverage, T> value) => [.. rows.Select(row => value(row.Film))];
        return new Table
        {
            ["run_id"] = Repeat(run, rows.Count),
            ["time_s"] = rows.Select(row => row.Time).ToArray(),
            ["x"] = Of(film => film.Voxel.X),
            ["y"] = Of(film => film.Voxel.Y),
            ["z"] = Of(film => film.Voxel.Z),
            ["thickness_m"] = Of(film => film.Plated),
            ["dead_thickness_m"] = Of(film => film.Dead),
            ["sei_thickness_m"] = Of(film => film.Sei),
        };
    }

    /// <summary>
    /// The catalog's rows for some of a run's snapshots, which are numbered from <paramref name="first"/>.
    /// </summary>
    public static Table Catalog(int run, int first, IReadOnlyList<double> times, Shape shape, double voxelSize) =>
        new()
        {
            ["run_id"] = Repeat(run, times.Count),
            ["time_s"] = times.ToArray(),
            ["path"] = times.Select((_, k) => FieldPath(run, first + k)).ToArray(),
            ["nx"] = Repeat(shape.X, times.Count),
            ["ny"] = Repeat(shape.Y, times.Count),
            ["nz"] = Repeat(shape.Z, times.Count),
            ["voxel_size_um"] = Repeat(Words.Micrometres(voxelSize), times.Count),
        };

    public static string FieldPath(int run, int index) => $"fields/run-{run:D6}/{index:D4}.parquet";

    public static List<(string Name, ReadOnlyMemory<double> Values)> Named(Snapshot snapshot) =>
        [
            .. FieldNames.Zip([
                snapshot.ActiveConcentration,
                snapshot.ElectrolyteConcentration,
                snapshot.PlatedConcentration,
                snapshot.SolidPotential,
                snapshot.ElectrolytePotential,
            ]),
        ];

    public static Table Fields(Snapshot snapshot)
    {
        var table = new Table { ["phase"] = Array.ConvertAll(snapshot.Phases.ToArray(), phase => (int)phase) };
        foreach (var (name, values) in Named(snapshot))
        {
            table[name] = System.Runtime.InteropServices.MemoryMarshal.TryGetArray(values, out var whole)
                ? whole.Array!
                : values.ToArray();
        }

        return table;
    }

    public static Snapshot Snapshot(Table fields, double time, Shape shape, double voxelSize)
    {
        var columns = Array.ConvertAll(FieldNames, fields.Column<double>);
        var phases = Array.ConvertAll(fields.Column<int>("phase"), phase => (Phase)phase);
        return new Snapshot(time, shape, voxelSize, phases, columns[0], columns[1], columns[2], columns[3], columns[4]);
    }

    private static T[] Repeat<T>(T value, int count) => [.. Enumerable.Repeat(value, count)];
}
