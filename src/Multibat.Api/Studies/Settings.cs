namespace Multibat.Api;

/// <summary>How far a piece of work is. <paramref name="Fraction"/> runs from 0 to 1 within each stage.</summary>
/// <param name="Stage">What is being done, such as "Training run 2".</param>
/// <param name="Fraction">The share of the stage that is done.</param>
public sealed record ProgressReport(string Stage, double Fraction);

/// <summary>How to work. No setting changes a result.</summary>
public sealed record Settings
{
    /// <summary>The most threads to use.</summary>
    public int Threads { get; init; } = Environment.ProcessorCount;

    /// <summary>The memory that runs at the same time may take together. One run always goes ahead.</summary>
    public long MemoryBytes { get; init; } = (long)(0.7 * GC.GetGCMemoryInfo().TotalAvailableMemoryBytes);

    /// <summary>The time between the checkpoints of a full run.</summary>
    public TimeSpan CheckpointInterval { get; init; } = TimeSpan.FromSeconds(20);

    /// <summary>Is told of progress, from any thread.</summary>
    public IProgress<ProgressReport>? Progress { get; init; }

    /// <summary>Is told what a user should know, such as closed pores or how a BPX value was converted.</summary>
    public IProgress<string>? Notes { get; init; }

    internal void Report(string stage, double fraction) =>
        Progress?.Report(new ProgressReport(stage, Math.Clamp(fraction, 0, 1)));

    internal void Note(string text) => Notes?.Report(text);

    internal Options Options(CancellationToken cancellation) =>
        new(null, OptionsModule.defaults.Tolerance, OptionsModule.defaults.FieldsAt, Threads, cancellation);
}
