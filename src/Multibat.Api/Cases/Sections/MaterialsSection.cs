using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>Reads the [materials] tables.</summary>
internal static class MaterialsSection
{
    /// <summary>The value of a key `preset` that takes none, where one is the default.</summary>
    public const string NoPreset = "none";

    public static readonly string BinderKey = Parameters.binderKey(0);

    public static readonly string CounterBinderKey = Parameters.binderKey(1);

    private static readonly string[] Actives = Parameters.activeTables;

    /// <summary>
    /// Sets the values of a BPX file and of the presets as defaults, which the case's own values override.
    /// </summary>
    public static void Underlay(Reader reader, bool fullCell)
    {
        if (reader.FilePath("materials.bpx") is { } path)
        {
            var positive = reader.Choice("materials.bpx_electrode", 0, "negative", "positive") == 1;
            new BpxImport(reader, path, reader.Inputs.Load("bpx", path, () => BpxFile.Read(path))).Apply(
                positive,
                fullCell
            );
        }

        var isNmc = !reader.Gives("materials.bpx") && !reader.Gives("materials.counter_active.ocv");
        LayPreset(reader, "materials.active", "active", null);
        if (fullCell)
        {
            LayPreset(reader, "materials.counter_active", "active", isNmc ? "nmc" : null);
        }

        LayPreset(reader, "materials.electrolyte", "electrolyte", null);
    }

    /// <summary>
    /// The model with the blended materials of one electrode. Each starts as a copy of that electrode's first material,
    /// and takes the preset of its own name if there is one. Without a conductivity of its own it has the first one's.
    /// </summary>
    public static CellModel ReadBlend(Reader reader, CellModel model, int side, IEnumerable<string> names)
    {
        foreach (var name in names)
        {
            var table = ActiveParameters.tableOf(name);
            LayPreset(
                reader,
                table,
                "active",
                !reader.IsFromFile($"{table}.ocv") && Preset(reader, name).Has("active") ? name : null
            );
            model = ParameterReader.Read(
                reader,
                CellModelModule.withMaterial(name, CellModule.sides(model.Cell)[side].Material, model),
                ActiveParameters
                    .ofBlend(name)
                    .Where(parameter => parameter.Key != $"{table}.conductivity" || reader.Has(parameter.Key))
            );
        }

        return model;
    }

    /// <summary>
    /// The model with the case's materials, and by side the effective conductivity, if that is given in place of the
    /// solid's.
    /// </summary>
    public static (CellModel Model, double?[] EffectiveConductivities) Read(Reader reader, CellModel model)
    {
        var effective = new double?[Actives.Length];
        foreach (var parameter in Parameters.ofMaterials.Where(parameter => parameter.Applies.Invoke(model.Cell)))
        {
            var key = parameter.Key;
            var side = Array.FindIndex(Actives, table => key == $"{table}.conductivity");
            if (side >= 0 && $"{Actives[side]}.effective_conductivity" is var other && reader.Prefers(key, other))
            {
                effective[side] = reader.OptionalNumber(other);
            }
            else if (key == Parameters.BinderEfficiencyKey)
            {
                var bruggeman = Parameters.bruggeman(model.Cell.Materials.Binder.Porosity);
                model = CellModelModule.withValue(key, reader.Number(key, bruggeman), model);
            }
            else if (IsRead(reader, parameter, model))
            {
                model = ParameterReader.Read(reader, model, parameter);
            }
        }

        if (!SeiParameters.isOn(model) && reader.Gives("materials.sei") && !reader.Gives(SeiParameters.ModelKey))
        {
            reader.Note(Codes.lawOff, $"No SEI grows, as {SeiParameters.ModelKey} is not set.");
        }

        return (model, effective);
    }

    /// <summary>
    /// Whether the binder takes the conductivity of the active material. It does where an effective conductivity is
    /// given, which is that of all solids together, unless the case gives the binder's own. <paramref name="bound"/>
    /// holds the effective conductivities of the electrodes that may have binder.
    /// </summary>
    public static bool BinderFollows(Reader reader, IEnumerable<double?> bound)
    {
        if (bound.All(effective => effective is null))
        {
            return false;
        }

        if (reader.Gives(BinderKey))
        {
            reader.Note(
                Codes.binderConductivity,
                $"{BinderKey} is given beside an effective conductivity, "
                    + "so an electrode with binder does not have that one. Remove it, and all solids together do."
            );
            return false;
        }

        return reader.Resolved.Remove(BinderKey);
    }

    /// <summary>
    /// Whether a parameter is read, and so appears in the resolved case. With SEI switched on, all of its parameters
    /// do.
    /// </summary>
    private static bool IsRead(Reader reader, Parameter parameter, CellModel model) =>
        (!parameter.Optional && parameter.Key != CounterBinderKey)
        || reader.Has(parameter.Key)
        || (SeiParameters.isOn(model) && Document.IsUnder(parameter.Key, "materials.sei"));

    private static void LayPreset(Reader reader, string table, string kind, string? fallback)
    {
        var key = $"{table}.preset";
        if (
            (reader.OptionalText(key) ?? (fallback is null ? null : reader.Keep(key, fallback))) is { } name
            && !Words.Same(name.Trim(), NoPreset)
        )
        {
            var entries = Preset(reader, name.Trim().ToLowerInvariant()).Under(kind).ToList();
            if (entries.Count == 0)
            {
                var known = Embedded.Names("presets").Where(other => Preset(reader, other).Has(kind));
                throw Reader.Error(
                    key,
                    $"is \"{name}\", but must be one of {string.Join(", ", known)}, or {NoPreset}."
                );
            }

            entries.ForEach(entry => reader.Underlay(table + entry.Key[kind.Length..], entry.Value, entry.Origin));
        }
    }

    private static Document Preset(Reader reader, string name) =>
        reader.Inputs.Load("preset", name, () =>
            Document.Parse(Embedded.Read("presets/" + name) ?? "", $"preset {name}")
        );
}
