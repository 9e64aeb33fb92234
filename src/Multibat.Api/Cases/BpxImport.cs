using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>Turns a BPX file into defaults of a case, and says of each value what became of it.</summary>
internal sealed class BpxImport(Reader reader, string path, IReadOnlyList<BpxValue> values)
{
    private readonly Dictionary<(string, string), BpxValue> named = reader.Inputs.Load("bpx names", path, () =>
        values.ToDictionary(value => (BpxFile.Normal(value.Section), BpxFile.Normal(value.Name)))
    );
    private readonly Dictionary<BpxValue, string> fates = new(ReferenceEqualityComparer.Instance);

    public void Apply(bool positive, bool fullCell)
    {
        const string Initial = "State/Initial conditions";
        var salt = Find(Initial, "Initial electrolyte concentration [mol.m-3]")
            ?? Find("Electrolyte", "Initial concentration [mol.m-3]");
        var reference = Find("Cell", "Reference temperature [K]");
        Use(salt, "materials.electrolyte.initial_concentration");
        Temperature(
            Find("State/Thermal environment", "Ambient temperature [K]") ?? Find("Cell", "Ambient temperature [K]"),
            Find(Initial, "Initial temperature [K]") ?? Find("Cell", "Initial temperature [K]"),
            reference
        );
        reader.Underlay("cell.initial_state_of_charge", 1.0, path);
        Use(Find(Initial, "Initial state-of-charge"), "cell.initial_state_of_charge", "cell.initial_stoichiometry");
        Use(reference, "materials.electrolyte.reference_temperature_K");
        Use(Find("Electrolyte", "Cation transference number"), "materials.electrolyte.transference_number");
        Use(Find("Electrolyte", "Conductivity [S.m-1]"), "materials.electrolyte.conductivity");
        Use(Find("Electrolyte", "Diffusivity [m2.s-1]"), "materials.electrolyte.diffusivity");
        Use(
            Find("Electrolyte", "Conductivity activation energy [J.mol-1]"),
            "materials.electrolyte.conductivity_activation_energy"
        );
        Use(
            Find("Electrolyte", "Diffusivity activation energy [J.mol-1]"),
            "materials.electrolyte.diffusivity_activation_energy"
        );
        Use(Find("Separator", "Porosity"), "materials.separator.porosity");
        Use(Find("Separator", "Transport efficiency"), "materials.separator.transport_efficiency");
        Convert(Find("Separator", "Thickness [m]"), "cell.separator_um", metres => metres * 1e6, "µm");
        if (fullCell)
        {
            Use(Find("Cell", "Lower voltage cut-off [V]"), "cell.min_voltage_V");
            Use(Find("Cell", "Upper voltage cut-off [V]"), "cell.max_voltage_V");
            if (reader.Edition > 1 && !reader.Gives("cell.min_voltage_V") && !reader.Gives("cell.max_voltage_V"))
            {
                // A full cell rests at its cut-off, and a measured current ends at the other.
                reader.Underlay(Parameters.MarginKey, 0.5, path);
            }
        }

        if (reader.Edition > 1)
        {
            RealCell();
        }

        string[] sections = positive
            ? ["Positive electrode", "Negative electrode"]
            : ["Negative electrode", "Positive electrode"];
        var concentration = salt is null ? MaterialsModule.defaults.Electrolyte.InitialConcentration : Number(salt);
        ThermodynamicFactor(concentration);
        var aged = Degrade(sections);
        Electrode(sections[0], "electrode", "materials.active", concentration, reference, aged?[0]);
        if (fullCell)
        {
            Electrode(sections[1], "counter_electrode", "materials.counter_active", concentration, reference, aged?[1]);
        }

        var name = Path.GetFileName(path);
        if (Find("Electrolyte", "Conductivity [S.m-1]") is null)
        {
            reader.Notes.Add(
                $"{name} has no electrolyte, as in a single-particle model. "
                    + "The default electrolyte and conductivities are used."
            );
        }

        reader.Notes.AddRange(
            values
                .Where(value => !Words.Same(value.Section, "Header"))
                .Select(value =>
                    $"{name}: {$"{value.Section}/{value.Name}".TrimStart('/')}: "
                    + (
                        fates.GetValueOrDefault(value)
                        ?? "left out, as " + WhyLeftOut(value, fullCell ? null : sections[1])
                    )
                )
        );
    }

    /// <summary>Where the case gives only the area or only the capacity, the electrode gives the other.</summary>
    private void RealCell()
    {
        var pairs = Find("Cell", "Number of electrode pairs connected in parallel to make a cell");
        var (area, capacity) = (Find("Cell", "Electrode area [m2]"), Find("Cell", "Nominal cell capacity [A.h]"));
        if (
            new[] { Parameters.AreaKey, Parameters.CapacityKey }.FirstOrDefault(reader.Gives) is { } own
            && !(reader.Gives(Parameters.AreaKey) && reader.Gives(Parameters.CapacityKey))
        )
        {
            new[] { pairs, area, capacity }
                .OfType<BpxValue>()
                .ToList()
                .ForEach(value => fates[value] = $"left out, as the case sets {own}");
            return;
        }

        Convert(area, Parameters.AreaKey, one => one * (pairs is null ? 1 : Number(pairs)), "over all electrode pairs");
        Use(capacity, Parameters.CapacityKey);
        if (pairs is not null && area is not null)
        {
            fates[pairs] = fates[area];
        }
    }

    /// <summary>An isothermal cell is at the ambient temperature, as in PyBaMM.</summary>
    private void Temperature(BpxValue? ambient, BpxValue? initial, BpxValue? reference)
    {
        Use(ambient ?? initial ?? reference, "cell.temperature_K");
        if (ambient is not null && initial is not null)
        {
            fates[initial] =
                $"left out, as an isothermal cell is at the ambient temperature of {Words.Short(Number(ambient))} K";
        }
    }

    /// <summary>BPX has no such field, and PyBaMM takes it from the user's own.</summary>
    private void ThermodynamicFactor(double salt)
    {
        const string Key = "materials.electrolyte.thermodynamic_factor";
        if (Find("User-defined", "Thermodynamic factor") is { } factor && PropertyOf(factor) is var given)
        {
            Lay(
                factor,
                Key,
                () => given.At(salt),
                given.Constant is null
                    ? $"converted to {Key} (a constant: its value at the initial concentration)"
                    : $"used as {Key}",
                null
            );
        }
    }

    /// <summary>The two electrodes after their losses; null if the file states none.</summary>
    private AgedElectrode[]? Degrade(string[] sections)
    {
        const string Section = "State/Degradation";
        double Share(BpxValue? value)
        {
            if (value is null)
            {
                return 0;
            }

            fates[value] =
                "converted to max_concentration and the stoichiometry window, between the fresh cell's voltages";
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
            stated.ForEach(value => fates[value] = "used: the cell is fresh");
            return null;
        }

        var lithium = Share(Find(Section, "LLI"));
        var (negative, positive) = (Fresh("Negative electrode"), Fresh("Positive electrode"));
        var aged = AgedElectrode.Balance(negative, positive, lithium)
            ?? throw new InputException(
                $"{path}: its degradation leaves no capacity between the cell's voltages. Check LLI and LAM."
            );
        return sections[0].StartsWith('N') ? [aged.Negative, aged.Positive] : [aged.Positive, aged.Negative];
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
        var (properties, x) = (
            curves.ConvertAll(PropertyOf),
            curves.SelectMany(curve => ((Tuple<double[], double[]>)curve.Value!).Item1).Distinct().Order().ToArray()
        );
        return Tuple.Create(x, x.Select(at => properties.Average(property => property.At(at))).ToArray());
    }

    private Property Potential(string section, string particle) =>
        Required(particle, "OCP [V]") is var ocp && ocp.Value is 0.0
            ? PropertyOf(ocp with { Value = Mean(Branches(section, particle)) })
            : PropertyOf(ocp);

    private void Electrode(
        string section,
        string table,
        string material,
        double salt,
        BpxValue? reference,
        AgedElectrode? aged
    )
    {
        // Of a blend, the material with the most volume stands for all.
        var blend = Parts(section);
        var particle = blend.Count == 1 ? blend[0] : blend.MaxBy(Volume)!;
        string Chemistry(string part) =>
            TomlText.Value(
                Required(part, "OCP [V]").Value is Tuple<double[], double[]> points
                    ? points.Item2.Cast<object>().ToArray()
                    : Required(part, "OCP [V]").Value ?? ""
            );
        if (blend.Select(Chemistry).Distinct().Count() > 1)
        {
            throw new InputException(
                $"{path}: the {section} blends materials with different potentials, "
                    + "and a voxel electrode has one active material. Remove all but one under Particle."
            );
        }

        var ocp = Required(particle, "OCP [V]");
        if (ocp.Value is 0.0 && !reader.Gives($"{material}.ocv"))
        {
            var curves = Branches(section, particle);
            reader.Underlay($"{material}.ocv", Mean(curves), path);
            curves.ForEach(curve =>
                fates[curve] =
                    $"converted to {material}.ocv, as the mean of the two branches: hysteresis is not modelled"
            );
            fates[ocp] = "left out, as it is 0 and the real curves are the hysteresis branches";
        }
        else
        {
            Use(ocp, $"{material}.ocv");
        }

        reader.Underlay($"{material}.kinetics", "newman", path);
        var capacity = Required(particle, "Maximum concentration [mol.m-3]");
        void Age(BpxValue value, string key, Func<AgedElectrode, double> after) =>
            Lay(
                value,
                $"{material}.{key}",
                () => aged is null ? Number(value) : after(aged),
                aged is null ? $"used as {material}.{key}" : $"converted to {material}.{key} (after the degradation)",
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
        Use(reference, $"{material}.reference_temperature_K");
        Convert(
            Required(particle, "Reaction rate constant [mol.m-2.s-1]"),
            $"{material}.rate_constant",
            rate => Constants.Faraday * rate / (Number(capacity) * Math.Sqrt(salt)),
            "k = F K / (c_max √c_e0)"
        );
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
            if (reader.Edition > 1 && !reader.Gives($"{table}.particle_radius_um"))
            {
                LayTargets(section, table, blend);
            }
        }
    }

    /// <summary>What the generator is to meet. Only a negative electrode's particles may be flakes for that.</summary>
    private void LayTargets(string section, string table, List<string> blend)
    {
        var areas = blend.ConvertAll(part => Required(part, "Surface area per unit volume [m-1]"));
        var (area, radius) = (areas.Sum(Number), Required(blend.MaxBy(Volume)!, "Particle radius [m]"));
        reader.Underlay($"{table}.surface_area_per_um", area * 1e-6, $"{path}, {section}");
        areas.ForEach(value =>
            fates[value] = $"converted to {table}.surface_area_per_um, and to {table}.solid_fraction (a R / 3)"
        );
        fates[radius] = "used for the solid fraction; the generator's radius is the one that gives the surface area";
        Use(Find(section, "Porosity"), $"{table}.porosity");
        Use(Find(section, "Transport efficiency"), $"{table}.transport_efficiency");
        if (section.StartsWith('P'))
        {
            reader.Underlay($"{table}.anisotropy", 1.0, path);
        }
    }

    private static string WhyLeftOut(BpxValue value, string? unused) =>
        (BpxFile.Normal(value.Section), BpxFile.Normal(value.Name)) switch
        {
            _ when unused is not null && value.Section.StartsWith(unused, StringComparison.OrdinalIgnoreCase) =>
                "a half cell has lithium foil in its place",
            (_, "validation") => "these are measurements, not parameters",
            (_, "transportefficiency") => "the voxels resolve the pores, and it would count them twice",
            (_, "porosity") => "the structure sets it",
            (var section, _) when section.Contains("/particle/", StringComparison.Ordinal) =>
                "the blend's largest part stands for all of it",
            (_, "thickness[m]" or "particleradius[m]" or "surfaceareaperunitvolume[m-1]") => "the image sets it",
            (_, var name) when name.Contains("cut-off", StringComparison.Ordinal) =>
                "it is a full cell's, and this is a half cell",
            (_, var name) when name.Contains("entropic", StringComparison.Ordinal) =>
                "the open-circuit potential is taken at the reference temperature",
            (_, var name)
                when name.Contains("hysteresis", StringComparison.Ordinal)
                    || name.Contains("lithiation", StringComparison.Ordinal) => "hysteresis is not modelled",
            ("cell", var name)
                when name.Contains("electrode", StringComparison.Ordinal)
                    || name.StartsWith("nominal", StringComparison.Ordinal) =>
                "only in edition 2 do amperes and C refer to the file's cell",
            ("cell" or "state/thermalenvironment", _) =>
                "an isothermal cut-out has no use for the whole cell's size and heat",
            _ => "the model has no such value",
        };

    private BpxValue? Find(string section, string name) =>
        named.GetValueOrDefault((BpxFile.Normal(section), BpxFile.Normal(name)));

    private BpxValue Required(string section, string name) =>
        Find(section, name)
        ?? throw new InputException($"{path} has no \"{name}\" under {section}, which BPX requires. Add it.");

    private double Number(BpxValue value) =>
        (value.Value is string text ? Words.Number(text) : value.Value as double?)
        ?? throw new InputException($"{path}: {value.Section}/{value.Name} must be a number.");

    private void Use(BpxValue? value, string key, string? rival = null) =>
        Lay(
            value,
            key,
            () =>
                value!.Value
                ?? throw new InputException(
                    $"{path}: {value.Section}/{value.Name} must be a number, an expression or a table."
                ),
            $"used as {key}",
            rival
        );

    private void Convert(BpxValue? value, string key, Func<double, double> convert, string how, string? rival = null) =>
        Lay(value, key, () => convert(Number(value!)), $"converted to {key} ({how})", rival);

    /// <summary>A rival is another key with which the case can set the same thing.</summary>
    private void Lay(BpxValue? value, string key, Func<object> content, string fate, string? rival)
    {
        if (value is not null)
        {
            reader.Underlay(key, content(), $"{path}, {value.Section}/{value.Name}");
            var own = new[] { key, rival }.FirstOrDefault(other => other is not null && reader.Gives(other));
            fates[value] = own is null ? fate : $"left out, as the case sets {own}";
        }
    }
}
