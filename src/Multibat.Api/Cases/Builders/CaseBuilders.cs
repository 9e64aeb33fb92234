using Multibat.Api.Cases;

namespace Multibat.Api;

// Typed forms of With(key, value) for the keys that most studies set.
public sealed partial class Case
{
    /// <summary>The case in which every key has its default. It needs a protocol.</summary>
    public static Case Default => new(Document.Empty, Path.GetFullPath("."));

    /// <summary>The case with another size of its generated electrode, in voxels.</summary>
    public Case WithSize(int x, int y, int z) =>
        Without("electrode.thickness_um")
            .With(
                "electrode.size",
                new Dictionary<string, int>
                {
                    ["x"] = x,
                    ["y"] = y,
                    ["z"] = z,
                }
            );

    /// <summary>The case with another voxel size.</summary>
    public Case WithVoxelMicrometres(double side) => With("electrode.voxel_size_um", side);

    /// <summary>The case with the defaults of an edition. Edition 2 has cut cells and periodic electrodes.</summary>
    public Case WithEdition(int edition) => With(Reader.EditionKey, edition);

    /// <summary>The case on cut cells of this size.</summary>
    public Case WithCutCellMicrometres(double side) =>
        With(Parameters.SchemeKey, "cut-cell").With(Parameters.CellSizeKey, side);

    /// <summary>The case whose resolved particles have an outer shell of at most this thickness.</summary>
    public Case WithOuterShellMicrometres(double thickness) => With(Parameters.OuterShellKey, thickness);

    /// <summary>The case whose plated voxels strip in pieces of this side, where the cells are larger.</summary>
    public Case WithPlatedPieceMicrometres(double side) => With(Parameters.PlatedPieceKey, side);

    /// <summary>The case with so many intervals through each porous electrode.</summary>
    public Case WithPorousIntervals(int count) => With(Parameters.PorousIntervalsKey, count);

    /// <summary>The case with so many intervals along the radius of each porous electrode's particles.</summary>
    public Case WithParticleIntervals(int count) => With(Parameters.ParticleIntervalsKey, count);

    /// <summary>
    /// The case that chooses the grid sizes which it does not state from the physics, or else from the geometry alone.
    /// </summary>
    public Case WithGridFromPhysics(bool fromPhysics) =>
        With(SchemeKeys.GridFromKey, fromPhysics ? SchemeKeys.Physics : SchemeKeys.Geometry);

    /// <summary>The case at another temperature.</summary>
    public Case WithKelvin(double temperature) => With("cell.temperature_K", temperature);

    /// <summary>The case from another state of charge, from 0 to 1.</summary>
    public Case WithStateOfCharge(double share) =>
        Without("cell.initial_stoichiometry").With("cell.initial_state_of_charge", share);

    /// <summary>The case from another stoichiometry of the working electrode.</summary>
    public Case WithStoichiometry(double share) =>
        Without("cell.initial_state_of_charge").With("cell.initial_stoichiometry", share);

    /// <summary>The case in which lithium may, or may not, plate on the bare negative electrode.</summary>
    public Case WithSurfacePlating(bool plates) => With("cell.surface_plating", plates);

    /// <summary>The case with a value for {name}, as in <see cref="Api.Load.CRateOf"/>.</summary>
    public Case WithParameter(string name, double value) => With("parameters." + name, value);

    /// <summary>The case with fixed time steps.</summary>
    public Case WithTimeStep(TimeSpan step) => With("solver.time_step_s", step.TotalSeconds);

    /// <summary>The case with adaptive time steps to a tolerance in volts.</summary>
    public Case WithToleranceVolts(double tolerance) =>
        Without("solver.time_step_s").With("solver.tolerance_V", tolerance);

    /// <summary>The case that stores its fields at these times.</summary>
    public Case WithFieldsAt(params TimeSpan[] times) =>
        With("output.fields_at_s", times.Select(time => time.TotalSeconds));

    /// <summary>
    /// The case with a run for each of a key's values, in all combinations with the other swept keys.
    /// </summary>
    public Case WithSweep(string key, params double[] values) => With("sweep." + key, values);

    /// <summary>The same for evenly spaced values.</summary>
    public Case WithSweepOver(string key, double from, double to, int count) =>
        With(
            "sweep." + key,
            new Dictionary<string, double>
            {
                ["from"] = from,
                ["to"] = to,
                ["count"] = count,
            }
        );

    /// <summary>The case with a reduced model that ranges over a key, too.</summary>
    public Case WithReductionOver(string key, double low, double high) =>
        WithoutSwitch().With("reduction.ranges." + key, new[] { low, high });

    /// <summary>
    /// The case with other tolerances of its reduced model, on the concentrations and on the potentials.
    /// </summary>
    public Case WithReductionTolerances(double concentration, double potential) =>
        WithoutSwitch().With("reduction.tolerance", concentration).With("reduction.potential_tolerance", potential);

    /// <summary>The case on the full model.</summary>
    public Case WithoutReduction() => Without("reduction");

    /// <summary>
    /// The case with a further measured voltage curve, of the run that has the values of <paramref name="set"/>.
    /// </summary>
    public Case WithMeasuredCurve(string file, IReadOnlyDictionary<string, double>? set = null) =>
        WithMeasurement("file", file, set);

    /// <summary>The same for a measured value of a column of the runs.</summary>
    public Case WithMeasuredValue(string column, double value, IReadOnlyDictionary<string, double>? set = null) =>
        WithMeasurement("values", new Dictionary<string, double> { [column] = value }, set);

    /// <summary>The case whose fit varies a key, too.</summary>
    public Case WithFitOver(string key, double low, double high) => With("fit.ranges." + key, new[] { low, high });

    /// <summary>The case whose optimisation varies a key, too.</summary>
    public Case WithOptimizationOver(string key, double low, double high) =>
        With("optimize.ranges." + key, new[] { low, high });

    /// <summary>The case whose optimisation seeks the least value of a column of the runs.</summary>
    public Case Minimizing(string column) => Without("optimize.maximize").With("optimize.minimize", column);

    /// <summary>The same for the largest.</summary>
    public Case Maximizing(string column) => Without("optimize.minimize").With("optimize.maximize", column);

    /// <summary>The case whose optimisation keeps a column at a value or above.</summary>
    public Case KeepingAtLeast(string column, double value) => With("optimize.at_least." + column, value);

    /// <summary>The same for a value or below.</summary>
    public Case KeepingAtMost(string column, double value) => With("optimize.at_most." + column, value);

    private Case WithMeasurement(string key, object value, IReadOnlyDictionary<string, double>? set) =>
        With(
            Measurements.Measurement.Key,
            (object[])
                [
                    .. document.Find(Measurements.Measurement.Key)?.Value as object[] ?? [],
                    new Dictionary<string, object> { [key] = value, ["set"] = set?.ToDictionary() ?? [] },
                ]
        );

    /// <summary>
    /// The case without a plain <c>reduction = true</c> or <c>false</c>, so that keys can be set inside that table.
    /// </summary>
    private Case WithoutSwitch() => document.Find("reduction") is null ? this : Without("reduction");
}
