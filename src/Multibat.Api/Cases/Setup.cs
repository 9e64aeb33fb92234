using Microsoft.FSharp.Collections;

namespace Multibat.Api.Cases;

/// <summary>All that one run needs, read from a case.</summary>
internal sealed class Setup
{
    private readonly Reader reader;
    private readonly ActiveSource[] actives;
    private readonly Materials materials;
    private readonly bool binderFollows;
    private readonly double?[] layers;
    private readonly double[] stoichiometries;
    private readonly (double Temperature, bool Plating, bool Accurate, double Low, double High) conditions;
    private readonly (double? Step, double Tolerance, double[] FieldsAt) solver;

    private Setup(Reader reader)
    {
        this.reader = reader;
        var fullCell = reader.Gives("counter_electrode");
        if (reader.Raw("counter_electrode") is not (null or true))
        {
            throw Reader.Error("counter_electrode", "must be a table, as in [counter_electrode]. Remove it for a half cell.");
        }

        reader.Resolved.Remove("counter_electrode");
        MaterialsSection.Underlay(reader, fullCell);
        Working = ElectrodeSource.Read(reader, "electrode", null);
        Counter = fullCell ? ElectrodeSource.Read(reader, "counter_electrode", Working.Generator) : null;
        StructureKey = string.Join('\n', reader.Resolved.Where(pair => pair.Key.Split('.')[0].EndsWith("electrode", StringComparison.Ordinal))
            .Select(pair => $"{pair.Key}={(pair.Value is string text && !Path.Exists(text) ? reader.Fill(pair.Key, text) : TomlText.Value(pair.Value))}"));
        actives = fullCell ? [MaterialsSection.Active(reader, "materials.active"), MaterialsSection.Active(reader, "materials.counter_active")] : [MaterialsSection.Active(reader, "materials.active")];
        materials = MaterialsSection.Others(reader);
        binderFollows = MaterialsSection.BinderFollows(reader, actives.Where((_, side) => (side == 0 ? Working : Counter)!.MayHoldBinder));

        // A default layer is at least one voxel thick, which for an image is known only once it is read.
        var voxel = Working.Generator?.VoxelSize ?? Units.micrometres(Working.Image!.Options.VoxelSizeUm?.DefaultIfEmpty().Min() * Working.Image.Options.Downsample ?? 0);
        var known = CellModule.create(Sample(voxel is > 1e-10 and < 1e-2 ? voxel : 1e-9));
        double? Layer(string key, double fallback) => voxel > 0 || reader.Raw(key) is not null ? reader.Length(key, fallback) : null;
        layers = [Layer("cell.separator_um", known.SeparatorThickness), fullCell ? null : Layer("cell.foil_um", known.FoilThickness), Layer("cell.collector_um", known.CollectorThickness)];
        conditions = (reader.Number("cell.temperature_K", known.Temperature), reader.Flag("cell.surface_plating", known.SurfacePlating),
            reader.Flag("solver.accurate_surfaces", known.AccurateSurfaces), reader.Number("cell.min_voltage_V", known.MinVoltage), reader.Number("cell.max_voltage_V", known.MaxVoltage));
        stoichiometries = ReadStoichiometries(known.InitialStoichiometry);

        foreach (var parameter in reader.Under("parameters"))
        {
            _ = reader.Raw(parameter.Key) is string ? 0 : reader.AsNumber(parameter.Key, parameter.Value);
        }

        Protocol = ProtocolSection.Read(reader);
        solver = (reader.OptionalNumber("solver.time_step_s"), reader.Number("solver.tolerance_V", OptionsModule.defaults.Tolerance), reader.Numbers("output.fields_at_s") ?? []);
        reader.Resolved.TryAdd("output.fields_at_s", Array.Empty<object>());
        Title = reader.OptionalText("output.title");
        if (reader.Flag("reduction", reader.Gives("reduction")))
        {
            Reduction = ReductionSection.Read(reader);
            Fallback = reader.Flag("reduction.fallback", false);
        }
    }

    public ElectrodeSource Working { get; }

    public ElectrodeSource? Counter { get; }

    /// <summary>Equal for two runs that have the same voxels.</summary>
    public string StructureKey { get; }

    public FSharpList<ProtocolStep> Protocol { get; }

    public Reduction? Reduction { get; }

    /// <summary>Whether a reduced run that cannot be trusted is repeated on the full model.</summary>
    public bool Fallback { get; }

    public string? Title { get; }

    public Reader Reader => reader;

    public static Setup Read(Reader reader) => Located(reader, () => new Setup(reader));

    /// <summary>Runs some work, and adds to an input error the line of its key.</summary>
    public T Located<T>(Func<T> work) => Located(reader, work);

    /// <summary>Refuses wrong keys and values, as far as that needs no voxels.</summary>
    public void Validate() => Located(() =>
    {
        KnownKeys.RefuseUnused(reader);
        Working.Validate();
        Counter?.Validate();
        var sample = Sample(Working.Generator?.VoxelSize ?? 1e-9);
        CellValues.validate(CellOf(new Electrodes(sample, Counter is null ? null : sample)));
        if (Reduction is not null)
        {
            ReductionModule.validate(Reduction);
        }

        return true;
    });

    /// <summary>Refuses, before it is drawn, an electrode that would be too large to simulate.</summary>
    public void RequireRoom() => Located(() =>
    {
        if (Working.Generator is { } generator)
        {
            LayoutModule.requireRoom(generator.Size, 1);
        }

        return true;
    });

    public Electrodes Build(Options options, Action<string> note) => Located(() => new Electrodes(Working.Build(options, note), Counter?.Build(options, note)));

    public Options OptionsFor(int threads, CancellationToken cancellation) => new(solver.Step.ToOption(), solver.Tolerance, solver.FieldsAt.ToFSharp(), threads, cancellation);

    public Cell CellOf(Electrodes electrodes)
    {
        var (known, m) = (CellModule.create(electrodes.Working), materials);
        var solids = actives.Select((active, side) => active.In(() => electrodes.SolidEfficiency(side))).ToArray();
        var binder = solids.Where((_, side) => binderFollows && actives[side].EffectiveConductivity is not null && electrodes[side].Fraction(Phase.Binder) > 0)
            .Select(solid => solid.Conductivity.At(0)).FirstOrDefault(m.BinderConductivity);
        return new Cell(
            electrodes.Working,
            electrodes.Counter is null ? null : new(new CounterElectrode(electrodes.Counter, solids[1], stoichiometries[1])),
            new Materials(solids[0], m.Electrolyte, m.Lithium, m.Separator, m.Binder, binder, m.CollectorConductivity),
            layers[0] ?? known.SeparatorThickness,
            layers[1] ?? known.FoilThickness,
            layers[2] ?? known.CollectorThickness,
            conditions.Temperature,
            stoichiometries[0],
            conditions.Plating,
            conditions.Accurate,
            conditions.Low,
            conditions.High);
    }

    private static T Located<T>(Reader reader, Func<T> work)
    {
        try
        {
            return work();
        }
        catch (InputException error) when (error.Key.Length > 0)
        {
            throw reader.Locate(error);
        }
    }

    /// <summary>One voxel that stands in for an electrode where only the cell's values matter.</summary>
    private static Electrode Sample(double voxelSize) => ElectrodeModule.ofPhases(new Shape(1, 1, 1), voxelSize, [Phase.Active]);

    private double[] ReadStoichiometries(double fallback)
    {
        var negative = CellModule.isNegative(actives[0].Material, actives.Length > 1 ? new(actives[1].Material) : null);
        double At(int side, double charge) => Math.Clamp(CellModule.stoichiometryAt(actives[side].Material, negative == (side == 0), charge), 1e-3, 1 - 2e-3);
        double own, charge;
        if (reader.Prefers("cell.initial_stoichiometry", "cell.initial_state_of_charge"))
        {
            charge = reader.Number("cell.initial_state_of_charge", 1);
            Require.within("cell.initial_state_of_charge", 0, 1, charge);
            own = At(0, charge);
        }
        else
        {
            own = reader.Number("cell.initial_stoichiometry", fallback);
            charge = (own - At(0, 0)) / (At(0, 1) - At(0, 0));
        }

        // By default the counter electrode is at the same state of charge, and follows when that changes.
        return actives.Length == 1 ? [own] : [own, reader.OptionalNumber("cell.counter_initial_stoichiometry") ?? At(1, charge)];
    }
}
