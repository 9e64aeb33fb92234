using Multibat.Api.Cases;
using Multibat.Api.Text;

namespace Multibat.Api;

// Writes a problem as the keys of a case, which a sweep can then vary and a result folder can keep.
public sealed partial class Case
{
    private static readonly string[] ElectrodeTables = ["electrode", "counter_electrode"];

    /// <summary>A case with every value of a cell, and its electrodes. Add a protocol to run it.</summary>
    public static Case FromCell(Cell cell) => FromModel(CellModelModule.ofCell(cell));

    /// <summary>The same, with the model's further parameters, materials and side reactions.</summary>
    /// <exception cref="InputException">A value is wrong.</exception>
    public static Case FromModel(CellModel model)
    {
        CellModelModule.validate(model);
        return FromProblem(ProblemModule.ofModel(model));
    }

    /// <summary>The case that states a problem, with its protocol if it has one.</summary>
    /// <exception cref="InputException">A value is wrong.</exception>
    public static Case FromProblem(Problem problem)
    {
        Assembler.validate(problem);
        var (parts, model) = (problem.Parts, problem.Parts.Values);
        var known = parts.WarnsOfVoxels ? Default.WithEdition(2) : Default;
        foreach (var (table, design) in ElectrodeTables.Zip(Writable(problem)))
        {
            known = DesignKeys.Of(design) is { } keys
                ? known.WithKeys(table, keys)
                : known.WithVoxels(table, Make(problem, design));
        }

        // A further material would otherwise take from the preset of its name what the problem does not set.
        known = model.Blend.Keys.Aggregate(known, (so, name) =>
            so.With($"{ActiveParameters.tableOf(name)}.preset", MaterialsSection.NoPreset)
        );
        known = model.SideReactions.Aggregate(known, (so, reaction) => so.WithReaction(reaction));
        known = Parameters
            .ofModel(model)
            .Where(parameter => IsStated(problem, parameter))
            .Aggregate(known, (so, parameter) => so.WithSetting(parameter, parameter.Get.Invoke(model)));
        foreach (var (side, conductivity) in parts.EffectiveConductivities)
        {
            known = known.With($"{Parameters.activeTables[side]}.effective_conductivity", conductivity);
        }

        known = parts.StateOfCharge is { } charge ? known.WithStateOfCharge(charge.Value) : known;
        if (Assembler.isCut(problem))
        {
            known = known.With(Parameters.SchemeKey, Parameters.CutCells);
            known =
                GridChoice.isFromPhysics(problem) || parts.WarnsOfVoxels
                    ? known.WithGridFromPhysics(GridChoice.isFromPhysics(problem))
                    : known;
        }

        return problem.Protocol.Any() ? known.WithSteps(problem.Protocol) : known;
    }

    /// <summary>Whether a case must give a parameter, which it must not where that follows from others.</summary>
    private static bool IsStated(Problem problem, Parameter parameter)
    {
        var (parts, key) = (problem.Parts, parameter.Key);
        var isOptional = parameter.Optional || key == MaterialsSection.CounterBinderKey;
        return key != "electrode.voxel_size_um"
            && !parts.Following.Contains(key)
            && !parts.EffectiveConductivities.Any(side => Parameters.conductivityKey(side.Key) == key)
            && (!isOptional || parts.Values.Sets(key))
            && (key != Parameters.CellSizeKey || Parameters.valueOf(parts.Values, key) > 0);
    }

    private Case WithSetting(Parameter parameter, Setting setting) =>
        setting switch
        {
            Setting.Number number => With(
                parameter.Key,
                parameter.Unit == "µm" ? Math.Round(number.Item, 12) : number.Item
            ),
            Setting.Curve curve => WithProperty(parameter.Key, curve.Item),
            Setting.Flag flag => With(parameter.Key, flag.Item),
            _ => With(parameter.Key, setting.Text),
        };

    private static Electrode Make(Problem problem, ElectrodeDesign design) =>
        Fabrication.make(
            OptionsModule.workers(OptionsModule.defaults),
            Interop.Handler<Diagnostic>(_ => { }),
            Assembler.preview(problem).Cell.Materials.Binder,
            0,
            design
        );

    /// <summary>
    /// The designs, with those that no keys state made into electrodes. An image has voxels of one size, so where cut
    /// cells use a finer geometry, and both electrodes' is equally fine, the case holds that geometry.
    /// </summary>
    private static ElectrodeDesign[] Writable(Problem problem)
    {
        var designs = Array.ConvertAll(problem.Parts.Designs, design =>
            DesignKeys.Of(design) is null ? ElectrodeDesignModule.ofElectrode(Make(problem, design)) : design
        );
        if (
            !Assembler.isCut(problem)
            || !designs.Any(design => DesignKeys.Of(design) is null && Make(problem, design).Fineness > 1)
        )
        {
            return designs;
        }

        var made = Array.ConvertAll(designs, design => Make(problem, design));
        return made.Where(own => !own.IsPorous).DistinctBy(own => own.Fineness).Count() == 1
            ? Array.ConvertAll(made, own => ElectrodeDesignModule.ofElectrode(own.Geometry))
            : designs;
    }

    private Case WithKeys(string table, IEnumerable<(string Key, object Value)> keys) =>
        keys.Aggregate(this, (known, pair) => known.With($"{table}.{pair.Key}", pair.Value));

    /// <summary>The case on an electrode in memory. Its voxels are attached as an image of labels.</summary>
    private Case WithVoxels(string table, Electrode electrode)
    {
        if (electrode.IsPorous)
        {
            return Without(table).WithKeys(table, DesignKeys.OfPorous(electrode));
        }

        var labelled = Images.Labels.ImageOf(electrode);
        var labels = new Dictionary<string, int>
        {
            ["pore"] = 0,
            ["active"] = 1,
            ["plated"] = 2,
            ["binder"] = 3,
        };
        return Without(table)
            .WithKeys(table, DesignKeys.OfBinder(electrode))
            .Attaching(Inputs.FileOf(labelled), labelled)
            .WithKeys(
                table,
                [
                    ("periodic", electrode.Periodic),
                    ("image", Inputs.FileOf(labelled)),
                    ("voxel_size_um", Words.Micrometres(electrode.VoxelSize)),
                    ("labels", labels),
                    .. electrode.Composition.Names.Select(
                        (name, kind) => ($"blend.{name}.labels", (object)(Images.Labels.FirstBlended + kind))
                    ),
                ]
            );
    }
}
