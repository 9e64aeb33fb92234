using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>An active material. If the electrode's effective conductivity is given, the solid's follows from the structure.</summary>
internal sealed record ActiveSource(ActiveMaterial Material, double? EffectiveConductivity)
{
    /// <summary>The material in a structure whose solid conducts with the given share of its own conductivity.</summary>
    public ActiveMaterial In(Func<double> efficiency)
    {
        var m = Material;
        return EffectiveConductivity is not { } effective ? m : new ActiveMaterial(
            m.MaxConcentration, m.MinStoichiometry, m.MaxStoichiometry, m.Kinetics, m.Diffusivity, PropertyModule.constant(effective / efficiency()),
            m.RateConstant, m.Ocv, m.DiffusivityActivationEnergy, m.RateConstantActivationEnergy, m.ReferenceTemperature);
    }
}

/// <summary>Reads the [materials] tables.</summary>
internal static class MaterialsSection
{
    private static readonly Materials Defaults = MaterialsModule.defaults;

    /// <summary>Lays a BPX file and the presets under the case's own values.</summary>
    public static void Underlay(Reader reader, bool fullCell)
    {
        if (reader.FilePath("materials.bpx") is { } path)
        {
            var positive = reader.Choice("materials.bpx_electrode", 0, "negative", "positive") == 1;
            new BpxImport(reader, path, reader.Inputs.Load("bpx", path, () => BpxFile.Read(path))).Apply(positive, fullCell);
        }

        foreach (var (table, kind) in new[] { ("active", "active"), ("counter_active", "active"), ("electrolyte", "electrolyte") })
        {
            var key = $"materials.{table}.preset";
            if (table == "counter_active" && !fullCell)
            {
                continue;
            }

            var fallback = table == "counter_active" && !reader.Gives("materials.bpx") && !reader.Gives("materials.counter_active.ocv") ? reader.Keep(key, "nmc") : null;
            if ((reader.OptionalText(key) ?? fallback) is { } name)
            {
                var entries = Preset(reader, name.Trim().ToLowerInvariant()).Under(kind).ToList();
                if (entries.Count == 0)
                {
                    throw Reader.Error(key, $"is \"{name}\", but must be one of {string.Join(", ", Embedded.Names("presets").Where(other => Preset(reader, other).Has(kind)))}.");
                }

                entries.ForEach(entry => reader.Underlay($"materials.{table}{entry.Key[kind.Length..]}", entry.Value, entry.Origin));
            }
        }
    }

    public static ActiveSource Active(Reader reader, string table)
    {
        var known = Defaults.Active;
        var effective = reader.Prefers($"{table}.conductivity", $"{table}.effective_conductivity") ? reader.OptionalNumber($"{table}.effective_conductivity") : null;
        Require.positive($"{table}.effective_conductivity", effective ?? 1);
        var material = new ActiveMaterial(
            reader.Number($"{table}.max_concentration", known.MaxConcentration),
            reader.Number($"{table}.min_stoichiometry", known.MinStoichiometry),
            reader.Number($"{table}.max_stoichiometry", known.MaxStoichiometry),
            (Kinetics)reader.Choice($"{table}.kinetics", (int)known.Kinetics, "latz", "newman"),
            ReadProperty(reader, $"{table}.diffusivity", known.Diffusivity),
            effective is null ? ReadProperty(reader, $"{table}.conductivity", known.Conductivity) : known.Conductivity,
            reader.Number($"{table}.rate_constant", known.RateConstant),
            ReadProperty(reader, $"{table}.ocv", known.Ocv),
            reader.Number($"{table}.diffusivity_activation_energy", known.DiffusivityActivationEnergy),
            reader.Number($"{table}.rate_constant_activation_energy", known.RateConstantActivationEnergy),
            reader.Number($"{table}.reference_temperature_K", known.ReferenceTemperature));
        return new ActiveSource(material, effective);
    }

    /// <summary>All but the active material, which is the default's.</summary>
    public static Materials Others(Reader reader)
    {
        var (liquid, metal) = (Defaults.Electrolyte, Defaults.Lithium);
        double Number(string key, double fallback) => reader.Number("materials." + key, fallback);

        // Bruggeman's relation stands in for a transport efficiency that is not given.
        Pores Binder(double porosity) => new(porosity, Number("binder.transport_efficiency", Math.Pow(Math.Max(0, porosity), 1.5)));
        return new Materials(
            Defaults.Active,
            new Electrolyte(
                Number("electrolyte.initial_concentration", liquid.InitialConcentration),
                ReadProperty(reader, "materials.electrolyte.diffusivity", liquid.Diffusivity),
                ReadProperty(reader, "materials.electrolyte.conductivity", liquid.Conductivity),
                Number("electrolyte.transference_number", liquid.TransferenceNumber),
                Number("electrolyte.thermodynamic_factor", liquid.ThermodynamicFactor),
                Number("electrolyte.diffusivity_activation_energy", liquid.DiffusivityActivationEnergy),
                Number("electrolyte.conductivity_activation_energy", liquid.ConductivityActivationEnergy),
                Number("electrolyte.reference_temperature_K", liquid.ReferenceTemperature)),
            new Lithium(
                Number("lithium.conductivity", metal.Conductivity),
                Number("lithium.molar_volume", metal.MolarVolume),
                Number("lithium.vanishing_thickness", metal.VanishingThickness),
                Number("lithium.foil_exchange_current", metal.FoilExchangeCurrent),
                Number("lithium.plating_rate_constant", metal.PlatingRateConstant),
                Number("lithium.plating_rate_constant_activation_energy", metal.PlatingRateConstantActivationEnergy),
                Number("lithium.reference_temperature_K", metal.ReferenceTemperature)),
            new Pores(Number("separator.porosity", Defaults.Separator.Porosity), Number("separator.transport_efficiency", Defaults.Separator.TransportEfficiency)),
            Binder(Number("binder.porosity", Defaults.Binder.Porosity)),
            Number("binder.conductivity", Defaults.BinderConductivity),
            Number("collector.conductivity", Defaults.CollectorConductivity));
    }

    /// <summary>
    /// An effective conductivity is that of all solids, so the binder of such an electrode conducts as its active
    /// material does, unless the case says otherwise. <paramref name="bound"/> are those that may have binder.
    /// </summary>
    public static bool BinderFollows(Reader reader, IEnumerable<ActiveSource> bound)
    {
        const string Key = "materials.binder.conductivity";
        if (bound.All(active => active.EffectiveConductivity is null))
        {
            return false;
        }

        if (reader.Gives(Key))
        {
            reader.Notes.Add($"{Key} is given beside an effective conductivity, so an electrode with binder does not have that one. Remove it, and all solids together do.");
            return false;
        }

        return reader.Resolved.Remove(Key);
    }

    private static Document Preset(Reader reader, string name) =>
        reader.Inputs.Load("preset", name, () => Document.Parse(Embedded.Read("presets/" + name) ?? "", $"preset {name}"));

    /// <summary>A number, an expression, { x = [...], y = [...] }, or the path of a CSV file.</summary>
    private static Property ReadProperty(Reader reader, string key, Property fallback)
    {
        Property Checked(Microsoft.FSharp.Core.FSharpResult<Property, string> result) => result.IsOk ? result.ResultValue : throw Reader.Error(key, result.ErrorValue);
        Property Table(double[] x, double[] y)
        {
            reader.Resolved.Remove(key);
            reader.Keep($"{key}.x", x.Cast<object>().ToArray());
            reader.Keep($"{key}.y", y.Cast<object>().ToArray());
            var table = Checked(PropertyModule.table(x, y));
            if (!x.SequenceEqual(x.Order()) && !x.SequenceEqual(x.OrderDescending()))
            {
                reader.Notes.Add($"The points of {key} are out of order, and were sorted by x.");
            }

            return table;
        }

        var (x, y) = (reader.Numbers($"{key}.x"), reader.Numbers($"{key}.y"));
        var raw = reader.Raw(key);
        if (x is not null || y is not null)
        {
            return Table(x ?? [], y ?? []);
        }

        switch (raw)
        {
            case null:
                reader.Keep<object>(key, fallback.Constant is { } constant ? constant.Value : fallback.ToString());
                return fallback;
            case Tuple<double[], double[]> points:
                return Table(points.Item1, points.Item2);
            case string name when Path.GetExtension(name.Trim()).ToLowerInvariant() is ".csv" or ".tsv" or ".txt" or ".dat":
                var path = reader.FilePath(key)!;
                var columns = reader.Inputs.Load(key, path, () => CsvInputs.Table(CsvTable.Read(path), path, key));
                return Table(columns.X, columns.Y);
            case string text:
                var filled = reader.Fill(key, text, bracketed: true);
                return filled == text ? reader.Inputs.Load(key, text, () => Checked(PropertyModule.parse(text))) : Checked(PropertyModule.parse(filled));
            default:
                return PropertyModule.constant(raw is double ? reader.AsNumber(key, raw)
                    : throw Reader.Error(key, "must be a number, an expression in x, { x = [...], y = [...] } or the path of a CSV file."));
        }
    }
}
