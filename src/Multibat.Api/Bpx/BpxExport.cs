using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using Multibat.Api.Storage;

namespace Multibat.Api;

/// <summary>
/// Writes a cell as a BPX file. A resolved electrode is written as the porous electrode that is measured from it.
/// </summary>
internal sealed partial class BpxExport(CellModel model)
{
    /// <summary>The points of a table that stands for a function which BPX cannot express.</summary>
    private const int TablePoints = 500;

    /// <summary>The electrolyte's tables reach up to this multiple of the initial salt concentration.</summary>
    private const int SaltRangeFactor = 4;

    private const string FactorKey = "materials.electrolyte.thermodynamic_factor";

    private readonly Chemistry chemistry = ChemistryModule.ofModel(model);
    private readonly Rating rating = RatingModule.ofModel(model);
    private readonly double temperature = model.Cell.Temperature;
    private readonly SortedSet<string> remarks = new(StringComparer.Ordinal);

    public void Write(string path, Options options)
    {
        var parameters = new JsonObject { ["Cell"] = Cell(), ["Electrolyte"] = Electrolyte() };
        var sides = CellModule.sides(model.Cell);
        var isFirstNegative =
            sides.Length > 1 ? chemistry.NegativeSide == 0 : CellModule.isNegative(sides[0].Material, null);
        foreach (var (side, own) in sides.Index())
        {
            parameters[isFirstNegative == (side == 0) ? "Negative electrode" : "Positive electrode"] = Electrode(
                side,
                own.Electrode,
                options
            );
        }

        var separator = model.Cell.Materials.Separator;
        parameters["Separator"] = new JsonObject
        {
            ["Thickness [m]"] = model.Cell.SeparatorThickness,
            ["Porosity"] = separator.Porosity,
            ["Transport efficiency"] = separator.TransportEfficiency,
        };
        if (model.Curves.ContainsKey(FactorKey) || chemistry.Electrolyte.ThermodynamicFactor != 1)
        {
            parameters["User-defined"] = new JsonObject
            {
                ["Thermodynamic factor"] = Function(Curve(FactorKey), SaltRangeFactor * Salt),
            };
        }

        var header = new JsonObject
        {
            ["BPX"] = sides.Length > 1 ? "0.4.0" : "1.1.0",
            ["Title"] = "The porous electrodes of a Multibat cell",
            ["Description"] = string.Join(' ', remarks.Prepend("Values hold at the cell's temperature.")),
            ["Model"] = sides.Length > 1 ? "DFN" : "Partial",
        };
        AtomicFile.Check(path);
        var style = new JsonSerializerOptions
        {
            WriteIndented = true,
            Encoder = System.Text.Encodings.Web.JavaScriptEncoder.UnsafeRelaxedJsonEscaping,
        };
        AtomicFile.WriteText(
            path,
            new JsonObject { ["Header"] = header, ["Parameterisation"] = parameters }.ToJsonString(style) + "\n"
        );
    }

    private double Salt => chemistry.InitialSaltConcentration;

    private double Value(string key) => Parameters.valueOf(model, key);

    private Property Curve(string key) => model.Curves.TryFind(key)?.Value ?? PropertyModule.constant(Value(key));

    private JsonObject Cell()
    {
        var cell = new JsonObject
        {
            ["Ambient temperature [K]"] = temperature,
            ["Initial temperature [K]"] = temperature,
            ["Reference temperature [K]"] = temperature,
            ["Lower voltage cut-off [V]"] = rating.MinVoltage,
            ["Upper voltage cut-off [V]"] = rating.MaxVoltage,
            ["Nominal cell capacity [A.h]"] = rating.OneC.Value * rating.RealArea.Value,
            ["Electrode area [m2]"] = rating.RealArea.Value,
            ["Number of electrode pairs connected in parallel to make a cell"] = 1,
        };
        if (chemistry.Sides == 1)
        {
            // From version 1 on, the temperatures of a run are no part of the cell.
            cell.Remove("Ambient temperature [K]");
            cell.Remove("Initial temperature [K]");
        }

        return cell;
    }

    private JsonObject Electrolyte()
    {
        var own = chemistry.Electrolyte;
        if (chemistry.Transference is not null)
        {
            remarks.Add("The transference number is that of the initial concentration.");
        }

        return new()
        {
            ["Initial concentration [mol.m-3]"] = Salt,
            ["Cation transference number"] = own.TransferenceNumber,
            ["Conductivity [S.m-1]"] = Function(own.Conductivity, SaltRangeFactor * Salt),
            ["Diffusivity [m2.s-1]"] = Function(own.Diffusivity, SaltRangeFactor * Salt),
            ["Conductivity activation energy [J.mol-1]"] = own.ConductivityActivationEnergy,
            ["Diffusivity activation energy [J.mol-1]"] = own.DiffusivityActivationEnergy,
        };
    }

    private JsonObject Electrode(int side, Electrode electrode, Options options)
    {
        var binder = model.Cell.Materials.Binder;
        var layer = Homogenisation.layerOf(
            OptionsModule.workers(options),
            binder.Porosity,
            binder.TransportEfficiency,
            electrode
        );
        var materials = chemistry.Materials.Where(own => own.Side == side).ToList();
        var particles = materials.Zip(layer.Particles, Particle).ToList();
        var section =
            particles.Count == 1
                ? particles[0]
                : new JsonObject
                {
                    ["Particle"] = new JsonObject(
                        particles.Zip(electrode.Composition.Names.Prepend("Primary"), (own, name) =>
                            KeyValuePair.Create(name, (JsonNode?)own)
                        )
                    ),
                };
        section["Thickness [m]"] = layer.Thickness;
        section["Porosity"] = layer.Porosity;
        section["Transport efficiency"] = layer.TransportEfficiency;
        section["Conductivity [S.m-1]"] = layer.SolidEfficiency * materials[0].Material.Conductivity.At(0.5);
        return section;
    }

    private JsonObject Particle(Active active, Population spheres)
    {
        var own = active.Material;
        var rate = own.RateConstant * own.MaxConcentration * Math.Sqrt(Salt) / Constants.Faraday;
        if (own.Kinetics == Kinetics.Latz)
        {
            remarks.Add("BPX has no Latz kinetics: the rate constant gives their exchange current at half filling.");
            rate /= Math.Sqrt(0.5 * own.MaxConcentration);
        }

        var particle = new JsonObject
        {
            ["Particle radius [m]"] = spheres.Radius,
            ["Surface area per unit volume [m-1]"] = 3 * spheres.Fraction / spheres.Radius,
            ["Maximum concentration [mol.m-3]"] = own.MaxConcentration,
            ["Minimum stoichiometry"] = own.MinStoichiometry,
            ["Maximum stoichiometry"] = own.MaxStoichiometry,
            ["Diffusivity [m2.s-1]"] = Function(own.Diffusivity, 1),
            ["OCP [V]"] = Function(own.Ocv, 1),
            ["Entropic change coefficient [V.K-1]"] = Function(active.Entropic?.Value ?? PropertyModule.constant(0), 1),
            ["Reaction rate constant [mol.m-2.s-1]"] = rate,
            ["Diffusivity activation energy [J.mol-1]"] = own.DiffusivityActivationEnergy,
            ["Reaction rate constant activation energy [J.mol-1]"] = own.RateConstantActivationEnergy,
        };
        if (active.Hysteresis?.Value is { } loop)
        {
            particle["OCP [V]"] = Function(PropertyModule.add(own.Ocv, 0.5, loop.Gap), 1);
            particle["OCP (lithiation) [V]"] = Function(own.Ocv, 1);
            particle["OCP (delithiation) [V]"] = Function(PropertyModule.add(own.Ocv, 1, loop.Gap), 1);
            particle["OCP hysteresis decay constant"] = loop.Rate;
        }

        return particle;
    }

    /// <summary>
    /// A property as a BPX number or expression, or else as a table of x from 0 to <paramref name="last"/>.
    /// </summary>
    private JsonNode Function(Property given, double last)
    {
        var property = PropertyModule.atTemperature(temperature, given);
        var text = TemperatureSymbol().Replace(property.ToString(), Text.Words.Exact(temperature));
        if (property.Constant is { } constant)
        {
            return constant.Value;
        }

        if (!Foreign().IsMatch(text))
        {
            return text;
        }

        // The points crowd towards both ends, where potentials are steep.
        var x = property.Definition is Definition.Table table
            ? table.x
            :
            [
                .. Enumerable
                    .Range(0, TablePoints)
                    .Select(k => last * (1 - Math.Cos(Math.PI * (k + 0.5) / TablePoints)) / 2)
                    .Where(at => double.IsFinite(property.At(at))),
            ];
        return new JsonObject
        {
            ["x"] = new JsonArray([.. x.Select(at => (JsonNode)at)]),
            ["y"] = new JsonArray([.. x.Select(at => (JsonNode)property.At(at))]),
        };
    }

    [GeneratedRegex(@"\bT\b")]
    private static partial Regex TemperatureSymbol();

    [GeneratedRegex("[{<]|log|sqrt|sinh|abs|min|max")]
    private static partial Regex Foreign();
}
