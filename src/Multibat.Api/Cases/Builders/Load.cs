using Multibat.Api.Text;

namespace Multibat.Api;

/// <summary>The size of a current, a power or a resistance.</summary>
public sealed class Load
{
    private readonly string text;

    private Load(string size, string unit) => text = $"{size} {unit}";

    /// <summary>A C-rate: the current in capacities per hour.</summary>
    public static Load FromCRate(double rate) => new(Words.Exact(rate), "C");

    /// <summary>A current density over the cell's cross-section.</summary>
    public static Load FromAmperesPerSquareMetre(double density) => new(Words.Exact(density), "A/m2");

    /// <summary>
    /// A current through the real cell if its area or capacity is set, and else through the simulated one.
    /// </summary>
    public static Load FromAmperes(double current) => new(Words.Exact(current), "A");

    /// <summary>The power of the same cell.</summary>
    public static Load FromWatts(double power) => new(Words.Exact(power), "W");

    /// <summary>A power over the cell's cross-section.</summary>
    public static Load FromWattsPerSquareMetre(double power) => new(Words.Exact(power), "W/m2");

    /// <summary>A resistor across the cell.</summary>
    public static Load FromOhms(double resistance) => new(Words.Exact(resistance), "Ohm");

    /// <summary>The C-rate that the case's parameter of this name holds, so that it can be swept.</summary>
    public static Load CRateOf(string parameter) => new($"{{{parameter}}}", "C");

    /// <summary>The same for a current density.</summary>
    public static Load AmperesPerSquareMetreOf(string parameter) => new($"{{{parameter}}}", "A/m2");

    /// <summary>The current as a step writes it.</summary>
    public override string ToString() => text;
}
