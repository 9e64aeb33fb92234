using Microsoft.FSharp.Core;

namespace Multibat.Api;

/// <summary>Makes side reactions from C# functions, in SI units. <see cref="Case.WithReaction"/> runs them.</summary>
public static class SideReactions
{
    /// <summary>
    /// A reaction on the negative electrode. Its rate is in A/m², and negative where it consumes lithium.
    /// </summary>
    public static SideReaction Create(string name, Func<Site, double> rate) =>
        SideReactionModule.create(name, Interop.Function(rate));

    /// <summary>Adds a state that is never negative, with its time derivative from the site and the current.</summary>
    public static SideReaction WithState(
        this SideReaction reaction,
        string name,
        string unit,
        double initial,
        Func<Site, double, double> derivative
    ) => SideReactionModule.withState(name, unit, initial, FuncConvert.FromFunc(derivative), reaction);

    /// <summary>Adds a number that can be set and swept, and that the functions read from the site.</summary>
    public static SideReaction WithParameter(this SideReaction reaction, string name, double value) =>
        SideReactionModule.withParameter(name, value, reaction);

    /// <summary>Adds a column with the mean of a value over the reacting surface.</summary>
    public static SideReaction WithOutput(this SideReaction reaction, string column, Func<Site, double> value) =>
        SideReactionModule.withOutput(column, Interop.Function(value), reaction);

    /// <summary>Moves the reaction to a full cell's positive electrode.</summary>
    public static SideReaction OnPositiveElectrode(this SideReaction reaction) =>
        SideReactionModule.onPositiveElectrode(reaction);
}
