using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>Turns a BPX file into defaults of a case, and says of each value what became of it.</summary>
internal sealed partial class BpxImport(Reader reader, string path, IReadOnlyList<BpxValue> values)
{
    /// <summary>
    /// How far a followed profile may pass the file's cut-off voltages, in V. A charged cell rests at one cut-off, and
    /// a measured current ends at the other.
    /// </summary>
    private const double CutoffMargin = 0.5;

    private readonly Dictionary<(string, string), BpxValue> named = reader.Inputs.Load("bpx names", path, () =>
        values.ToDictionary(value => (BpxFile.Normal(value.Section), BpxFile.Normal(value.Name)))
    );

    /// <summary>What became of each value of the file. Each fate ends up as a note of the case.</summary>
    private readonly Dictionary<BpxValue, Diagnostic> fates = new(ReferenceEqualityComparer.Instance);

    /// <summary>
    /// Whether the case takes the values that the first release left out: in edition 2, and with heat or a porous
    /// electrode.
    /// </summary>
    private bool TakesAllValues { get; set; }

    public void Apply(bool positive, bool fullCell)
    {
        string[] sections = positive
            ? ["Positive electrode", "Negative electrode"]
            : ["Negative electrode", "Positive electrode"];
        bool[] porous = [IsPorous(sections[0], "electrode"), fullCell && IsPorous(sections[1], "counter_electrode")];
        TakesAllValues =
            reader.Edition.TakesWholeBpx || porous.Contains(true) || reader.Gives(ThermalParameters.CoolingKey);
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
            if (
                reader.Edition.TakesRealCellFromBpx
                && !reader.Gives("cell.min_voltage_V")
                && !reader.Gives("cell.max_voltage_V")
            )
            {
                reader.Underlay(Parameters.MarginKey, CutoffMargin, path);
            }
        }

        if (reader.Edition.TakesRealCellFromBpx)
        {
            RealCell();
        }

        if (
            reader.Gives(ThermalParameters.CoolingKey)
            && (reader.Edition.TakesRealCellFromBpx || reader.Gives(Parameters.AreaKey))
        )
        {
            Thermal();
        }

        var concentration = salt is null ? MaterialsModule.defaults.Electrolyte.InitialConcentration : Number(salt);
        ThermodynamicFactor(concentration);
        var aged = Degrade(sections);
        Electrode(sections[0], "electrode", "materials.active", concentration, aged?[0]);
        if (fullCell)
        {
            Electrode(sections[1], "counter_electrode", "materials.counter_active", concentration, aged?[1]);
        }

        var name = Path.GetFileName(path);
        if (Find("Electrolyte", "Conductivity [S.m-1]") is null)
        {
            reader.Note(
                Codes.bpxValueMissing,
                $"{name} has no electrolyte, as in a single-particle model. "
                    + "The default electrolyte and conductivities are used."
            );
        }

        foreach (var value in values.Where(value => !Words.Same(value.Section, "Header")))
        {
            var fate = fates.GetValueOrDefault(value) ?? WhyLeftOut(value, fullCell ? null : sections[1]);
            reader.Notes.Add(fate.WithText($"{name}: {$"{value.Section}/{value.Name}".TrimStart('/')}: {fate.Text}"));
        }
    }

    private static Diagnostic Used(string how) => Codes.bpxValueUsed.Say(how);

    /// <summary>The fate of a value that could not change this case's answer.</summary>
    private static Diagnostic Unneeded(string cause) => Codes.bpxValueUnneeded.Say($"left out, as {cause}");

    /// <summary>The fate of a value that is left out although it could change the answer.</summary>
    private static Diagnostic LeftOut(string cause) => Codes.bpxValueLeftOut.Say($"left out, as {cause}");

    /// <summary>
    /// Takes the real cell's area and capacity from the file. If the case gives just one of them, neither is taken, and
    /// the other follows from the electrode.
    /// </summary>
    private void RealCell()
    {
        var pairs = Find("Cell", "Number of electrode pairs connected in parallel to make a cell");
        var area = Find("Cell", "Electrode area [m2]");
        var capacity = Find("Cell", "Nominal cell capacity [A.h]");
        if (
            new[] { Parameters.AreaKey, Parameters.CapacityKey }.FirstOrDefault(reader.Gives) is { } own
            && !(reader.Gives(Parameters.AreaKey) && reader.Gives(Parameters.CapacityKey))
        )
        {
            SetFates(new[] { pairs, area, capacity }.OfType<BpxValue>(), Unneeded($"the case sets {own}"));
            return;
        }

        Convert(area, Parameters.AreaKey, one => one * (pairs is null ? 1 : Number(pairs)), "over all electrode pairs");
        Use(capacity, Parameters.CapacityKey);
        if (pairs is not null && area is not null)
        {
            fates[pairs] = fates[area];
        }
    }

    private void Thermal()
    {
        Use(Find("Cell", "External surface area [m2]"), ThermalParameters.AreaKey);
        BpxValue?[] factors =
        [
            Find("Cell", "Density [kg.m-3]"),
            Find("Cell", "Specific heat capacity [J.K-1.kg-1]"),
            Find("Cell", "Volume [m3]"),
        ];
        foreach (var factor in factors.Contains(null) ? [] : factors)
        {
            Convert(
                factor,
                ThermalParameters.CapacityKey,
                _ => factors.Aggregate(1.0, (product, own) => product * Number(own!)),
                "density × specific heat × volume"
            );
        }
    }

    /// <summary>An isothermal cell is at the ambient temperature, as in PyBaMM.</summary>
    private void Temperature(BpxValue? ambient, BpxValue? initial, BpxValue? reference)
    {
        var heats = reader.Gives(ThermalParameters.CoolingKey);
        Use((heats ? initial : null) ?? ambient ?? initial ?? reference, "cell.temperature_K");
        if (!heats && ambient is not null && initial is not null)
        {
            var cause = $"an isothermal cell is at the ambient temperature of {Words.Short(Number(ambient))} K";
            fates[initial] = Number(initial) == Number(ambient) ? Unneeded(cause) : LeftOut(cause);
        }
    }

    /// <summary>
    /// BPX has no field for the thermodynamic factor, so it is read from "User-defined", as PyBaMM does.
    /// </summary>
    private void ThermodynamicFactor(double salt)
    {
        const string Key = "materials.electrolyte.thermodynamic_factor";
        if (TakesAllValues)
        {
            Use(Find("User-defined", "Thermodynamic factor"), Key);
        }
        else if (Find("User-defined", "Thermodynamic factor") is { } factor && PropertyOf(factor) is var given)
        {
            Lay(
                factor,
                Key,
                () => given.At(salt),
                given.Constant is null
                    ? Codes.bpxValueLeftOut.Say(
                        $"converted to {Key} (a constant: its value at the initial concentration)"
                    )
                    : Used($"used as {Key}"),
                null
            );
        }
    }

    private static Diagnostic WhyLeftOut(BpxValue value, string? unused) =>
        (BpxFile.Normal(value.Section), BpxFile.Normal(value.Name)) switch
        {
            _ when unused is not null && value.Section.StartsWith(unused, StringComparison.OrdinalIgnoreCase) =>
                Unneeded("a half cell has lithium foil in its place"),
            (_, "validation") => Unneeded("these are measurements, not parameters"),
            (_, "transportefficiency") => Unneeded("the voxels resolve the pores, and it would count them twice"),
            (_, "porosity") => Unneeded("the structure sets it"),
            (var section, _) when section.Contains("/particle/", StringComparison.Ordinal) => LeftOut(
                "the blend's largest part stands for all of it"
            ),
            (_, "thickness[m]" or "particleradius[m]" or "surfaceareaperunitvolume[m-1]") => Unneeded(
                "the image sets it"
            ),
            (_, var name) when name.Contains("cut-off", StringComparison.Ordinal) => Unneeded(
                "it is a full cell's, and this is a half cell"
            ),
            (_, var name) when name.Contains("entropic", StringComparison.Ordinal) => LeftOut(
                "only edition 2 shifts the file's own potential with the temperature"
            ),
            (_, var name)
                when name.Contains("hysteresis", StringComparison.Ordinal)
                    || name.Contains("lithiation", StringComparison.Ordinal) => LeftOut(
                "only edition 2 takes two branches of a potential"
            ),
            ("cell", var name)
                when name.Contains("electrode", StringComparison.Ordinal)
                    || name.StartsWith("nominal", StringComparison.Ordinal) => LeftOut(
                "only in edition 2 do amperes and C refer to the file's cell"
            ),
            ("cell" or "state/thermalenvironment", _) => Unneeded(
                "the heat balance is off, or does not use it; [thermal] sets that"
            ),
            _ => LeftOut("the model has no such value"),
        };

    private void SetFates(IEnumerable<BpxValue> some, Diagnostic fate)
    {
        foreach (var value in some)
        {
            fates[value] = fate;
        }
    }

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
            Used($"used as {key}"),
            rival
        );

    private void Convert(BpxValue? value, string key, Func<double, double> convert, string how, string? rival = null) =>
        Lay(value, key, () => convert(Number(value!)), Used($"converted to {key} ({how})"), rival);

    /// <summary>
    /// Makes a value of the file the default of a key, and records its fate. <paramref name="rival"/> is another key
    /// with which the case can set the same thing.
    /// </summary>
    private void Lay(BpxValue? value, string key, Func<object> content, Diagnostic fate, string? rival)
    {
        if (value is not null)
        {
            reader.Underlay(key, content(), $"{path}, {value.Section}/{value.Name}");
            var own = new[] { key, rival }.FirstOrDefault(other => other is not null && reader.Gives(other));
            fates[value] = own is null ? fate : Unneeded($"the case sets {own}");
        }
    }
}
