using Multibat.Api.Text;

namespace Multibat.Api;

/// <summary>The size of a current.</summary>
public sealed class Load
{
    private readonly string text;

    private Load(double size, string unit) => text = $"{Words.Exact(size)} {unit}";

    /// <summary>In capacities an hour.</summary>
    public static Load FromCRate(double rate) => new(rate, "C");

    /// <summary>Over the cell's cross-section.</summary>
    public static Load FromAmperesPerSquareMetre(double density) => new(density, "A/m2");

    /// <summary>Through the simulated cell.</summary>
    public static Load FromAmperes(double current) => new(current, "A");

    /// <summary>The current as a step writes it.</summary>
    public override string ToString() => text;
}
