using System.Text.RegularExpressions;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

// The electrodes of a BPX file: their materials, their structure and their age.
internal sealed partial class BpxImport
{
    /// <summary>
    /// An electrode is porous by default if its particles' radius is below this many voxels, and also below <see
    /// cref="LeastShare"/>. Such particles are too small to resolve.
    /// </summary>
    private const double LeastVoxels = 3;

    /// <summary>The same limit on the radius, as a share of the electrode's thickness.</summary>
    private const double LeastShare = 0.025;

    /// <summary>
    /// The two electrodes after the file's losses of lithium (LLI) and of active material (LAM); null if it states
    /// none.
    /// </summary>
    private AgedElectrode[]? Degrade(string[] sections)
    {
        const string Section = "State/Degradation";
        double Share(BpxValue? value)
        {
            if (value is null)
            {
                return 0;
            }

            fates[value] = Used(
                "converted to max_concentration and the stoichiometry window, between the fresh cell's voltages"
            );
            return Number(value) is >= 0 and < 1
                ? Number(value)
                : throw new InputException(
                    $"{path}: {value.Section}/{value.Name} is {Words.Short(Number(value))}, "
                        + "but must be a fraction from 0 to below 1. Divide a percentage by 100."
                );
        }

        double Lost(string section) =>
            Parts(section)
                .Sum(part =>
                    Volume(part)
                    * Share(Find(Section, $"LAM: {section}") ?? Find($"{Section}/LAM: {section}", part.Split('/')[^1]))
                ) / Parts(section).Sum(Volume);
        AgedElectrode Fresh(string section)
        {
            var particle = Parts(section).MaxBy(Volume)!;
            double Own(string name) => Number(Required(particle, name));
            var capacity =
                Parts(section).Sum(Volume)
                * Number(Required(section, "Thickness [m]"))
                * Own("Maximum concentration [mol.m-3]");
            return new(
                Potential(section, particle),
                capacity,
                Own("Minimum stoichiometry"),
                Own("Maximum stoichiometry"),
                Lost(section)
            );
        }

        var stated = values
            .Where(value => BpxFile.Normal(value.Section).StartsWith(BpxFile.Normal(Section), StringComparison.Ordinal))
            .ToList();
        if (stated.All(value => value.Value is 0.0))
        {
            SetFates(stated, Used("used: the cell is fresh"));
            return null;
        }

        var lithium = Share(Find(Section, "LLI"));
        var negative = Fresh("Negative electrode");
        var positive = Fresh("Positive electrode");
        var aged = Balancing.aged(negative, positive, lithium)?.Value
            ?? throw new InputException(
                $"{path}: its degradation leaves no capacity between the cell's voltages. Check LLI and LAM."
            );
        return sections[0].StartsWith('N') ? [aged.Item1, aged.Item2] : [aged.Item2, aged.Item1];
    }

    /// <summary>The sections of an electrode's materials: those of a blend, or else its own.</summary>
    private List<string> Parts(string section) =>
        [
            .. values
                .Select(value => value.Section)
                .Where(part => part.StartsWith(section + "/Particle/", StringComparison.OrdinalIgnoreCase))
                .Distinct()
                .DefaultIfEmpty(section),
        ];

    /// <summary>A material's volume fraction: a R / 3, for spheres of radius R with the surface a per volume.</summary>
    private double Volume(string part) =>
        Number(Required(part, "Surface area per unit volume [m-1]"))
        * Number(Required(part, "Particle radius [m]"))
        / 3;

    private Property PropertyOf(BpxValue value)
    {
        var result = value.Value is Tuple<double[], double[]> points
            ? PropertyModule.table(points.Item1, points.Item2)
            : PropertyModule.parse(value.Value as string ?? Words.Exact(Number(value)));
        return result.IsOk
            ? result.ResultValue
            : throw new InputException($"{path}: {value.Section}/{value.Name} {result.ErrorValue}");
    }

    /// <summary>The lithiation and delithiation tables that stand in for a potential of 0.</summary>
    private List<BpxValue> Branches(string section, string particle)
    {
        var curves = values
            .Where(value =>
                value.Name.Contains("lithiation", StringComparison.OrdinalIgnoreCase)
                && value.Value is Tuple<double[], double[]>
                && $"{value.Section} {value.Name}".Contains(section, StringComparison.OrdinalIgnoreCase)
            )
            .ToList();
        return curves.Count == 2
            ? curves
            : throw new InputException(
                $"{path}: {particle}/OCP [V] is 0, and no pair of lithiation and delithiation tables stands in "
                    + "for it. Give the material's ocv in the case."
            );
    }

    private Tuple<double[], double[]> Mean(List<BpxValue> curves)
    {
        var properties = curves.ConvertAll(PropertyOf);
        var x = curves
            .SelectMany(curve => ((Tuple<double[], double[]>)curve.Value!).Item1)
            .Distinct()
            .Order()
            .ToArray();
        return Tuple.Create(x, x.Select(at => properties.Average(property => property.At(at))).ToArray());
    }

    private Property Potential(string section, string particle) =>
        Required(particle, "OCP [V]") is var ocp && ocp.Value is 0.0
            ? PropertyOf(ocp with { Value = Mean(Branches(section, particle)) })
            : PropertyOf(ocp);

    /// <summary>
    /// Whether an electrode is porous. It first makes that the default where the file's particles are too small to
    /// resolve.
    /// </summary>
    private bool IsPorous(string section, string table)
    {
        if (
            reader.Edition.MeetsBpxTargets
            && !reader.Gives($"{table}.image")
            && !reader.Gives($"{table}.particle_radius_um")
        )
        {
            var radius = Parts(section).Min(part => Number(Required(part, "Particle radius [m]")));
            var voxel =
                (reader.Numbers($"{table}.voxel_size_um") ?? reader.Numbers("electrode.voxel_size_um"))
                    ?.DefaultIfEmpty()
                    .Min() * 1e-6;
            var thickness = Find(section, "Thickness [m]") is { } given ? Number(given) : 0;
            if (
                radius < LeastVoxels * (voxel ?? GeneratorModule.energyCell.VoxelSize)
                && radius < LeastShare * thickness
            )
            {
                reader.Underlay($"{table}.model", "porous", path);
            }
        }

        return PorousKeys.IsPorous(reader, table);
    }

    private void Electrode(string section, string table, string material, double salt, AgedElectrode? aged)
    {
        var blend = Parts(section);
        var first = blend.Count == 1 ? blend[0] : blend.MaxBy(Volume)!;
        string Chemistry(string part) =>
            TomlText.Value(
                Required(part, "OCP [V]").Value is Tuple<double[], double[]> points
                    ? points.Item2.Cast<object>().ToArray()
                    : Required(part, "OCP [V]").Value ?? ""
            );
        var fromImage = reader.Gives($"{table}.image");
        var differ = blend.Select(Chemistry).Distinct().Count() > 1;
        foreach (var part in blend.Where(part => part != first && (TakesAllValues || differ)))
        {
            var name = NameOf(part, table);
            if (fromImage && !reader.Gives($"{table}.blend.{name}"))
            {
                if (differ)
                {
                    throw Reader.Error(
                        $"{table}.image",
                        $"needs the labels of each material that {path} blends. Add {table}.blend.{name}.labels."
                    );
                }

                // The materials share one open-circuit potential, so the one with the most volume stands for all.
                continue;
            }

            Particle(section, part, ActiveParameters.tableOf(name), salt, differ ? null : aged);
            if (!fromImage)
            {
                Convert(
                    Required(part, "Surface area per unit volume [m-1]"),
                    $"{table}.blend.{name}.share",
                    _ => Volume(part) / blend.Sum(Volume),
                    "of a R / 3"
                );
                Convert(
                    Required(part, "Particle radius [m]"),
                    $"{table}.blend.{name}.particle_radius_um",
                    metres => metres * 1e6,
                    "µm"
                );
            }
        }

        Particle(section, first, material, salt, aged);
        Structure(section, table, material, blend, first);
    }

    /// <summary>
    /// The name of a blend's material in the case's keys. It differs from all names in the other electrode.
    /// </summary>
    private string NameOf(string part, string table)
    {
        var own = part.Split('/')[^1];
        var name = NoWord().Replace(own.ToLowerInvariant(), "_").Trim('_');
        var isShared = values.Any(value =>
            value.Section != part && value.Section.EndsWith("/Particle/" + own, StringComparison.Ordinal)
        );
        return (isShared && table != "electrode") || name is not [>= 'a', ..] ? $"{table}_{name}" : name;
    }

    /// <summary>
    /// Sets the defaults of a material's open-circuit potential, with its hysteresis branches and its entropic term
    /// where the case takes those.
    /// </summary>
    private void Potentials(string section, string particle, string material)
    {
        var ocp = Required(particle, "OCP [V]");
        var isOwn = reader.Gives($"{material}.ocv") || reader.Gives($"{material}.preset");
        var lower = Find(particle, "OCP (lithiation) [V]");
        var upper = Find(particle, "OCP (delithiation) [V]");
        var curves =
            lower is not null && upper is not null ? [lower, upper]
            : ocp.Value is 0.0 && !isOwn ? Branches(section, particle)
            : [];
        if (TakesAllValues && !isOwn && curves.Count == 2)
        {
            curves = [.. curves.OrderBy(curve => curve.Name.Contains("delith", StringComparison.OrdinalIgnoreCase))];
            if (ActiveParameters.meanGap(PropertyOf(curves[0]), PropertyOf(curves[1])) < 0)
            {
                reader.Note(
                    Codes.tableReordered,
                    $"{Path.GetFileName(path)}: the {section}'s potential of delithiation lies below that of "
                        + "lithiation, "
                        + "so that a cycle would gain energy. The two were exchanged."
                );
                curves.Reverse();
            }

            Use(curves[0], $"{material}.ocv");
            Use(curves[1], $"{material}.delithiation_ocv");
            Use(Find(particle, "OCP hysteresis decay constant"), $"{material}.hysteresis_decay_rate");
            const string Initial = "State/Initial conditions";
            Use(
                Find(Initial, $"Initial hysteresis state: {section}")
                    ?? Find($"{Initial}/Initial hysteresis state: {section}", particle.Split('/')[^1]),
                $"{material}.initial_hysteresis"
            );
            fates[ocp] = Unneeded("the two branches take its place");
        }
        else if (ocp.Value is 0.0 && !reader.Gives($"{material}.ocv"))
        {
            curves = Branches(section, particle);
            reader.Underlay($"{material}.ocv", Mean(curves), path);
            SetFates(
                curves,
                Codes.bpxValueLeftOut.Say(
                    $"converted to {material}.ocv, as the mean of the two branches: edition 2 takes both"
                )
            );
            fates[ocp] = Unneeded("it is 0 and the real curves are the hysteresis branches");
        }
        else
        {
            Use(ocp, $"{material}.ocv");
        }

        if (TakesAllValues && !reader.Gives($"{material}.preset"))
        {
            Use(Find(particle, "Entropic change coefficient [V.K-1]"), $"{material}.entropic_coefficient");
        }
    }

    private void Particle(string section, string particle, string material, double salt, AgedElectrode? aged)
    {
        Potentials(section, particle, material);
        reader.Underlay($"{material}.kinetics", "newman", path);
        var capacity = Required(particle, "Maximum concentration [mol.m-3]");
        void Age(BpxValue value, string key, Func<AgedElectrode, double> after) =>
            Lay(
                value,
                $"{material}.{key}",
                () => aged is null ? Number(value) : after(aged),
                Used(
                    aged is null
                        ? $"used as {material}.{key}"
                        : $"converted to {material}.{key} (after the degradation)"
                ),
                null
            );
        Age(capacity, "max_concentration", own => Number(capacity) * (1 - own.Lost));
        Use(Required(particle, "Diffusivity [m2.s-1]"), $"{material}.diffusivity");
        Age(Required(particle, "Minimum stoichiometry"), "min_stoichiometry", own => own.Low);
        Age(Required(particle, "Maximum stoichiometry"), "max_stoichiometry", own => own.High);
        Use(Find(particle, "Diffusivity activation energy [J.mol-1]"), $"{material}.diffusivity_activation_energy");
        Use(
            Find(particle, "Reaction rate constant activation energy [J.mol-1]"),
            $"{material}.rate_constant_activation_energy"
        );
        Use(Find("Cell", "Reference temperature [K]"), $"{material}.reference_temperature_K");
        Convert(
            Required(particle, "Reaction rate constant [mol.m-2.s-1]"),
            $"{material}.rate_constant",
            rate => Constants.Faraday * rate / (Number(capacity) * Math.Sqrt(salt)),
            "k = F K / (c_max √c_e0)"
        );
    }

    private void Structure(string section, string table, string material, List<string> blend, string particle)
    {
        Convert(
            Find(section, "Conductivity [S.m-1]"),
            $"{material}.effective_conductivity",
            same => same,
            "the solid's own is set so that the structure has this",
            $"{material}.conductivity"
        );
        if (!reader.Gives($"{table}.image"))
        {
            var fraction = blend.Sum(Volume);
            Convert(
                Find(section, "Thickness [m]"),
                $"{table}.thickness_um",
                metres => metres * 1e6,
                "µm",
                $"{table}.size.z"
            );
            Convert(
                Required(particle, "Particle radius [m]"),
                $"{table}.particle_radius_um",
                metres => metres * 1e6,
                "µm"
            );
            Convert(
                Required(particle, "Surface area per unit volume [m-1]"),
                $"{table}.solid_fraction",
                _ => fraction,
                "a R / 3, the active volume"
            );
            if (PorousKeys.IsPorous(reader, table))
            {
                Use(Find(section, "Porosity"), $"{table}.porosity");
                Use(Find(section, "Transport efficiency"), $"{table}.transport_efficiency");
            }
            else if (reader.Edition.MeetsBpxTargets && !reader.Gives($"{table}.particle_radius_um"))
            {
                LayTargets(section, table, blend);
            }
        }
    }

    /// <summary>
    /// Sets the surface area, porosity and transport efficiency that the generator is to meet. It may flatten the
    /// particles into flakes for that only in a negative electrode.
    /// </summary>
    private void LayTargets(string section, string table, List<string> blend)
    {
        var areas = blend.ConvertAll(part => Required(part, "Surface area per unit volume [m-1]"));
        var area = areas.Sum(Number);
        var radius = Required(blend.MaxBy(Volume)!, "Particle radius [m]");
        reader.Underlay($"{table}.surface_area_per_um", area * 1e-6, $"{path}, {section}");
        SetFates(areas, Used($"converted to {table}.surface_area_per_um, and to {table}.solid_fraction (a R / 3)"));
        fates[radius] = Used(
            "used for the solid fraction; the generator's radius is the one that gives the surface area"
        );
        Use(Find(section, "Porosity"), $"{table}.porosity");
        Use(Find(section, "Transport efficiency"), $"{table}.transport_efficiency");
        if (section.StartsWith('P'))
        {
            reader.Underlay($"{table}.anisotropy", 1.0, path);
        }
    }

    [GeneratedRegex("[^a-z0-9]+")]
    private static partial Regex NoWord();
}
