using System.Collections.Concurrent;
using System.Reactive.Linq;
using Multibat.Api.Cases;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>A case and its folder: does the batches that are not yet stored, and joins their rows.</summary>
internal sealed class Study : IDisposable
{
    private readonly Plan plan;
    private readonly Settings settings;
    private readonly CancellationToken cancellation;
    private readonly ConcurrentDictionary<int, (Table Runs, Table Catalog)> stored = new();

    /// <summary>That of run 0, kept from the check until the run takes it.</summary>
    private Layout? firstLayout;

    /// <summary>Checks the case, and only then touches the folder.</summary>
    public Study(Plan plan, string path, TrainedModel? model, Settings settings, bool shared, CancellationToken cancellation)
    {
        Require.within("threads", 1, 4096, settings.Threads);
        (this.plan, this.settings, this.cancellation) = (plan, settings, cancellation);
        Batches = Studies.Batches.Of(plan, model is not null);
        var identity = plan.Identity() + model?.Identity();
        var first = StudyFolder.Claimed(path, identity) || shared ? null : Preflight.Run(plan, model, Batches[^1].Structure == 0, settings, cancellation);
        firstLayout = Batches[0].Model is null ? first?.Layout : null;
        Folder = new StudyFolder(path, identity, plan.Text, shared);
        Supplies = new Supplies(plan, Folder, model, settings, cancellation);
        try
        {
            first?.Structure.Save(Folder.At(StoredStructure.FileName(0)));
        }
        catch
        {
            Folder.Dispose();
            throw;
        }
    }

    public IReadOnlyList<Batch> Batches { get; }

    public StudyFolder Folder { get; }

    public Supplies Supplies { get; }

    /// <summary>The batches that are not stored, or that hold a failed run.</summary>
    public List<Batch> Pending(IEnumerable<Batch> among) => [.. among.Where(batch => Stored(batch) is not { } rows || rows.Runs.Column<string>("status").Contains("failed"))];

    /// <summary>Does some batches. Whatever is finished or checkpointed is on disk when this returns or throws.</summary>
    public void Run(IReadOnlyList<Batch> batches, bool merging)
    {
        var (worked, lastMerge) = (new TaskCompletionSource(), System.Diagnostics.Stopwatch.StartNew());
        var messages = Pipeline.FromWork<Message>((send, unsubscribed) =>
        {
            using var either = CancellationTokenSource.CreateLinkedTokenSource(cancellation, unsubscribed);
            try
            {
                Work(batches, send, either.Token);
            }
            finally
            {
                worked.SetResult();
            }
        });
        void Count(BatchReady batch)
        {
            stored[batch.FirstRun] = (batch.Runs, batch.Tables[^1]);
            if (merging && lastMerge.Elapsed.TotalSeconds > 2 + (stored.Count / 50.0))
            {
                Merge();
                lastMerge.Restart();
            }
        }

        try
        {
            messages.Store(Folder).Do(Count).DefaultIfEmpty().Wait();
        }
        finally
        {
            worked.Task.Wait(CancellationToken.None);
        }
    }

    /// <summary>Writes runs.parquet and snapshots.parquet from the batches that are stored.</summary>
    public void Merge()
    {
        var parts = Batches.Select(Stored).OfType<(Table Runs, Table Catalog)>().ToList();
        Table.Concat([Tables.EmptyCatalog, .. parts.Select(part => part.Catalog)]).SortedBy("run_id").Write(Folder.At("snapshots.parquet"));
        Table.Concat([RunRows.Of(plan.Sweep, 0, []), .. parts.Select(part => part.Runs)]).SortedBy("run_id").Write(Folder.At("runs.parquet"));
    }

    public void Dispose() => Folder.Dispose();

    private (Table Runs, Table Catalog)? Stored(Batch batch) =>
        stored.TryGetValue(batch.Runs[0], out var known) ? known : Folder.Stored(batch.Runs[0]) is { } found ? stored[batch.Runs[0]] = found : null;

    /// <summary>One reduced model after the other, as training takes all threads; the batches of each in parallel.</summary>
    private void Work(IReadOnlyList<Batch> batches, Action<Message> send, CancellationToken stop)
    {
        var runner = new Runner(plan, Folder, settings, send, stop);
        var (total, shares, done) = (batches.Sum(batch => batch.Runs.Length), new ConcurrentDictionary<int, double>(), 0);
        var users = batches.CountBy(batch => batch.Structure).ToDictionary(pair => pair.Key, pair => new[] { pair.Value });
        void Tell() => settings.Report(total == 1 ? "Running" : $"Running {total} runs", (done + shares.Values.Sum()) / total);
        foreach (var group in batches.GroupBy(batch => batch.Model).Select(group => group.ToList()))
        {
            var model = new Lazy<TrainedModel>(() => Supplies.ModelOf(group[0]));
            void Do(Batch batch, int threads)
            {
                FinishedRun One(int run)
                {
                    var layout = run == 0 ? Interlocked.Exchange(ref firstLayout, null) : null;
                    var finished = runner.Run(run, () => Supplies.StructureOf(batch, threads), batch.Model is null ? null : model, layout, threads, share =>
                    {
                        shares[run] = share;
                        Tell();
                    });
                    shares.TryRemove(run, out _);
                    Interlocked.Increment(ref done);
                    Tell();
                    return finished;
                }

                var runs = Array.ConvertAll(batch.Runs, One);
                var tables = runs[0].Tables.Select((_, part) => Table.Concat([.. runs.Select(run => run.Tables[part])]));
                send(new BatchReady(batch.Runs[0], RunRows.Of(plan.Sweep, batch.Structure, runs), [.. tables]));
                if (Interlocked.Decrement(ref users[batch.Structure][0]) == 0)
                {
                    Supplies.Release(batch.Structure);
                }
            }

            Workers.Run(group, settings.Threads, settings.MemoryBytes, Need, Do, stop);
        }
    }

    /// <summary>The bytes that a batch will take. A reduced run takes next to none unless it may fall back.</summary>
    private double Need(Batch batch, int threads)
    {
        try
        {
            var setup = plan.Setup(batch.Runs[0]);
            return batch.Model is not null && !setup.Fallback ? 0 : LayoutModule.bytes(setup.CellOf(Supplies.StructureOf(batch, threads).Electrodes));
        }
        catch (Exception error) when (Runner.Cause(error) is not null)
        {
            return 0;
        }
    }
}
