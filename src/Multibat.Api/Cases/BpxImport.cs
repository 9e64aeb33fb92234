using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>Turns a BPX file into defaults of a case, and says of each value what became of it.</summary>
internal sealed class BpxImport(Reader reader, string path, IReadOnlyList<BpxValue> values)
{
    private readonly Dictionary<(string, string), BpxValue> named = reader.Inputs.Load("bpx names", path, () => values.ToDictionary(value => (BpxFile.Normal(value.Section), BpxFile.Normal(value.Name))));
    private readonly Dictionary<BpxValue, string> fates = new(ReferenceEqualityComparer.Instance);

    public void Apply(bool positive, bool fullCell)
    {
        const string Initial = "State/Initial conditions";
        var salt = Find(Initial, "Initial electrolyte concentration [mol.m-3]") ?? Find("Electrolyte", "Initial concentration [mol.m-3]");
        var reference = Find("Cell", "Reference temperature [K]");
        Use(salt, "materials.electrolyte.initial_concentration");
        Use(Find(Initial, "Initial temperature [K]") ?? Find("Cell", "Initial temperature [K]") ?? Find("State/Thermal environment", "Ambient temperature [K]") ?? Find("Cell", "Ambient temperature [K]"), "cell.temperature_K");
        reader.Underlay("cell.initial_state_of_charge", 1.0, path);
        Use(Find(Initial, "Initial state-of-charge"), "cell.initial_state_of_charge", "cell.initial_stoichiometry");
        Use(reference, "materials.electrolyte.reference_temperature_K");
        Use(Find("Electrolyte", "Cation transference number"), "materials.electrolyte.transference_number");
        Use(Find("Electrolyte", "Conductivity [S.m-1]"), "materials.electrolyte.conductivity");
        Use(Find("Electrolyte", "Diffusivity [m2.s-1]"), "materials.electrolyte.diffusivity");
        Use(Find("Electrolyte", "Conductivity activation energy [J.mol-1]"), "materials.electrolyte.conductivity_activation_energy");
        Use(Find("Electrolyte", "Diffusivity activation energy [J.mol-1]"), "materials.electrolyte.diffusivity_activation_energy");
        Use(Find("Separator", "Porosity"), "materials.separator.porosity");
        Use(Find("Separator", "Transport efficiency"), "materials.separator.transport_efficiency");
        Convert(Find("Separator", "Thickness [m]"), "cell.separator_um", metres => metres * 1e6, "µm");
        if (fullCell)
        {
            Use(Find("Cell", "Lower voltage cut-off [V]"), "cell.min_voltage_V");
            Use(Find("Cell", "Upper voltage cut-off [V]"), "cell.max_voltage_V");
        }

        string[] sections = positive ? ["Positive electrode", "Negative electrode"] : ["Negative electrode", "Positive electrode"];
        var concentration = salt is null ? MaterialsModule.defaults.Electrolyte.InitialConcentration : Number(salt);
        Electrode(sections[0], "electrode", "materials.active", concentration, reference);
        if (fullCell)
        {
            Electrode(sections[1], "counter_electrode", "materials.counter_active", concentration, reference);
        }

        var name = Path.GetFileName(path);
        if (Find("Electrolyte", "Conductivity [S.m-1]") is null)
        {
            reader.Notes.Add($"{name} has no electrolyte, as in a single-particle model. The default electrolyte and conductivities are used.");
        }

        reader.Notes.AddRange(values.Where(value => !Words.Same(value.Section, "Header"))
            .Select(value => $"{name}: {$"{value.Section}/{value.Name}".TrimStart('/')}: {fates.GetValueOrDefault(value) ?? "left out, as " + WhyLeftOut(value, fullCell ? null : sections[1])}"));
    }

    private void Electrode(string section, string table, string material, double salt, BpxValue? reference)
    {
        // Of a blend, the material with the most volume stands for all.
        double Volume(string part) => Number(Required(part, "Surface area per unit volume [m-1]")) * Number(Required(part, "Particle radius [m]")) / 3;
        var blend = values.Select(value => value.Section).Where(part => part.StartsWith(section + "/Particle/", StringComparison.OrdinalIgnoreCase)).Distinct().ToList();
        var particle = blend.Count == 0 ? section : blend.MaxBy(Volume)!;
        string Chemistry(string part) => TomlText.Value(Required(part, "OCP [V]").Value is Tuple<double[], double[]> points ? points.Item2.Cast<object>().ToArray() : Required(part, "OCP [V]").Value ?? "");
        if (blend.Select(Chemistry).Distinct().Count() > 1)
        {
            throw new InputException($"{path}: the {section} blends materials with different potentials, and a voxel electrode has one active material. Remove all but one under Particle.");
        }

        var ocp = Required(particle, "OCP [V]");
        if (ocp.Value is 0.0 && !reader.Gives($"{material}.ocv"))
        {
            var curves = values.Where(value => value.Name.Contains("lithiation", StringComparison.OrdinalIgnoreCase) && value.Value is Tuple<double[], double[]>
                && $"{value.Section} {value.Name}".Contains(section, StringComparison.OrdinalIgnoreCase)).ToList();
            if (curves.Count != 2)
            {
                throw new InputException($"{path}: {particle}/OCP [V] is 0, and no pair of lithiation and delithiation tables stands in for it. Give {material}.ocv in the case.");
            }

            var branches = curves.Select(curve => (Tuple<double[], double[]>)curve.Value!).ToList();
            var properties = branches.Select(branch => PropertyModule.table(branch.Item1, branch.Item2))
                .Select(table => table.IsOk ? table.ResultValue : throw new InputException($"{path}: a hysteresis table of the {section} {table.ErrorValue}")).ToList();
            var x = branches.SelectMany(branch => branch.Item1).Distinct().Order().ToArray();
            reader.Underlay($"{material}.ocv", Tuple.Create(x, x.Select(at => properties.Average(property => property.At(at))).ToArray()), path);
            curves.ForEach(curve => fates[curve] = $"converted to {material}.ocv, as the mean of the two branches: hysteresis is not modelled");
            fates[ocp] = "left out, as it is 0 and the real curves are the hysteresis branches";
        }
        else
        {
            Use(ocp, $"{material}.ocv");
        }

        reader.Underlay($"{material}.kinetics", "newman", path);
        var capacity = Required(particle, "Maximum concentration [mol.m-3]");
        Use(capacity, $"{material}.max_concentration");
        Use(Required(particle, "Diffusivity [m2.s-1]"), $"{material}.diffusivity");
        Use(Required(particle, "Minimum stoichiometry"), $"{material}.min_stoichiometry");
        Use(Required(particle, "Maximum stoichiometry"), $"{material}.max_stoichiometry");
        Use(Find(particle, "Diffusivity activation energy [J.mol-1]"), $"{material}.diffusivity_activation_energy");
        Use(Find(particle, "Reaction rate constant activation energy [J.mol-1]"), $"{material}.rate_constant_activation_energy");
        Use(reference, $"{material}.reference_temperature_K");
        Convert(Required(particle, "Reaction rate constant [mol.m-2.s-1]"), $"{material}.rate_constant", rate => Constants.Faraday * rate / (Number(capacity) * Math.Sqrt(salt)), "k = F K / (c_max √c_e0)");
        Convert(Find(section, "Conductivity [S.m-1]"), $"{material}.effective_conductivity", same => same, "the solid's own is set so that the structure has this", $"{material}.conductivity");
        if (!reader.Gives($"{table}.image"))
        {
            var fraction = blend.Count == 0 ? Volume(section) : blend.Sum(Volume);
            Convert(Find(section, "Thickness [m]"), $"{table}.thickness_um", metres => metres * 1e6, "µm", $"{table}.size.z");
            Convert(Required(particle, "Particle radius [m]"), $"{table}.particle_radius_um", metres => metres * 1e6, "µm");
            Convert(Required(particle, "Surface area per unit volume [m-1]"), $"{table}.solid_fraction", _ => fraction, "a R / 3, the active volume");
        }
    }

    private static string WhyLeftOut(BpxValue value, string? unused) => (BpxFile.Normal(value.Section), BpxFile.Normal(value.Name)) switch
    {
        _ when unused is not null && value.Section.StartsWith(unused, StringComparison.OrdinalIgnoreCase) => "a half cell has lithium foil in its place",
        (_, "validation") => "these are measurements, not parameters",
        (_, "transportefficiency") => "the voxels resolve the pores, and it would count them twice",
        (_, "porosity") => "the structure sets it",
        (var section, _) when section.Contains("/particle/", StringComparison.Ordinal) => "the blend's largest part stands for all of it",
        (_, "thickness[m]" or "particleradius[m]" or "surfaceareaperunitvolume[m-1]") => "the image sets it",
        (_, var name) when name.Contains("cut-off", StringComparison.Ordinal) => "it is a full cell's, and this is a half cell",
        (_, var name) when name.Contains("entropic", StringComparison.Ordinal) => "the open-circuit potential is taken at the reference temperature",
        (_, var name) when name.Contains("hysteresis", StringComparison.Ordinal) || name.Contains("lithiation", StringComparison.Ordinal) => "hysteresis is not modelled",
        ("cell" or "state/thermalenvironment", _) => "an isothermal cut-out has no use for the whole cell's size and heat",
        _ => "the model has no such value",
    };

    private BpxValue? Find(string section, string name) => named.GetValueOrDefault((BpxFile.Normal(section), BpxFile.Normal(name)));

    private BpxValue Required(string section, string name) => Find(section, name) ?? throw new InputException($"{path} has no \"{name}\" under {section}, which BPX requires. Add it.");

    private double Number(BpxValue value) => (value.Value is string text ? Words.Number(text) : value.Value as double?) ?? throw new InputException($"{path}: {value.Section}/{value.Name} must be a number.");

    private void Use(BpxValue? value, string key, string? rival = null) =>
        Lay(value, key, () => value!.Value ?? throw new InputException($"{path}: {value.Section}/{value.Name} must be a number, an expression or a table."), $"used as {key}", rival);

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
