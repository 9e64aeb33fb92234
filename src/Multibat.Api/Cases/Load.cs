using Multibat.Api.Text;

namespace Multibat.Api;

/// <summary>The size of a current.</summary>
public sealed class Load
{
    private readonly string text;

    private Load(string size, string unit) => text = $"{size} {unit}";

    /// <summary>In capacities an hour.</summary>
    public static Load FromCRate(double rate) => new(Words.Exact(rate), "C");

    /// <summary>Over the cell's cross-section.</summary>
    public static Load FromAmperesPerSquareMetre(double density) => new(Words.Exact(density), "A/m2");

    /// <summary>Through the simulated cell.</summary>
    public static Load FromAmperes(double current) => new(Words.Exact(current), "A");

    /// <summary>The C-rate that the case's parameter of this name holds, so that it can be swept.</summary>
    public static Load CRateOf(string parameter) => new($"{{{parameter}}}", "C");

    /// <summary>The same for a current density.</summary>
    public static Load AmperesPerSquareMetreOf(string parameter) => new($"{{{parameter}}}", "A/m2");

    /// <summary>The current as a step writes it.</summary>
    public override string ToString() => text;
}
