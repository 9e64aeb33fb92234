using System.Collections.Concurrent;

namespace Multibat.Api;

/// <summary>How far a piece of work is. <paramref name="Fraction"/> runs from 0 to 1 within each stage.</summary>
/// <param name="Stage">What is being done, such as "Training run 2".</param>
/// <param name="Fraction">The share of the stage that is done.</param>
public sealed record ProgressReport(string Stage, double Fraction);

/// <summary>How to work. No setting changes a result.</summary>
public sealed record Settings
{
    /// <summary>The largest accepted <see cref="Threads"/>.</summary>
    private const int MostThreads = 4096;

    /// <summary>The default of <see cref="MemoryBytes"/>, as a share of the available memory.</summary>
    private const double DefaultMemoryShare = 0.7;

    /// <summary>The most threads to use.</summary>
    public int Threads { get; init; } = Environment.ProcessorCount;

    /// <summary>The memory that runs at the same time may take together. One run always goes ahead.</summary>
    public long MemoryBytes { get; init; } =
        (long)(DefaultMemoryShare * GC.GetGCMemoryInfo().TotalAvailableMemoryBytes);

    /// <summary>The time between the checkpoints of a full run.</summary>
    public TimeSpan CheckpointInterval { get; init; } = TimeSpan.FromSeconds(20);

    /// <summary>Is told of progress, from any thread.</summary>
    public IProgress<ProgressReport>? Progress { get; init; }

    /// <summary>
    /// Is told each note, such as closed pores or how a BPX value was converted. If it is also an
    /// <see cref="IProgress{T}"/> of <see cref="Diagnostic"/>, it gets the notes with their codes instead of their
    /// texts.
    /// </summary>
    public IProgress<string>? Notes { get; init; }

    internal void RequireValidThreads() => Require.within("threads", 1, MostThreads, Threads);

    internal void Report(string stage, double fraction) =>
        Progress?.Report(new ProgressReport(stage, Math.Clamp(fraction, 0, 1)));

    internal void Tell(Diagnostic note)
    {
        if (Notes is IProgress<Diagnostic> typed)
        {
            typed.Report(note);
        }
        else
        {
            Notes?.Report(note.Text);
        }
    }

    /// <summary>The same settings, which tell no note twice.</summary>
    internal Settings TellingEachOnce() => this with { Notes = new DistinctNotes(this) };

    internal Options Options(CancellationToken cancellation) =>
        new(null, OptionsModule.defaults.Tolerance, OptionsModule.defaults.FieldsAt, Threads, cancellation);

    private sealed class DistinctNotes(Settings settings) : IProgress<string>, IProgress<Diagnostic>
    {
        private readonly ConcurrentDictionary<Diagnostic, bool> told = new();

        public void Report(string value) => settings.Notes?.Report(value);

        public void Report(Diagnostic value)
        {
            if (told.TryAdd(value, true))
            {
                settings.Tell(value);
            }
        }
    }
}
