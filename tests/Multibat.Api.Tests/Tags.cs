namespace Multibat.Api.Tests;

/// <summary>Chooses the runs of the test program that a test belongs to.</summary>
public enum Tag
{
    /// <summary>The test runs with --long, and not in a plain run.</summary>
    Long,

    /// <summary>The test also runs with --portable, which .ci/run repeats on other vector instructions.</summary>
    Portable,
}

/// <summary>Tags a test, or every test of a class.</summary>
[AttributeUsage(AttributeTargets.Class | AttributeTargets.Method, AllowMultiple = true)]
public sealed class TaggedAttribute(Tag tag) : Attribute
{
    public Tag Tag { get; } = tag;
}
