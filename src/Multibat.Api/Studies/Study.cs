using System.Collections.Concurrent;
using System.Reactive.Linq;
using Multibat.Api.Cases;
using Multibat.Api.Diagnostics;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>The runs of a batch that are to be done.</summary>
internal sealed record Job(Batch Batch, int[] Runs);

/// <summary>A case and its folder: does the runs that are not yet stored, and joins their rows.</summary>
internal sealed class Study : IDisposable
{
    /// <summary>Five fields in double precision, the phases, and the room to reconstruct them.</summary>
    private const double SnapshotBytesPerVoxel = 50;

    private readonly Plan plan;
    private readonly Settings settings;
    private readonly CancellationToken cancellation;
    private readonly ConcurrentDictionary<int, (Table Runs, Table Catalog)> stored = new();

    /// <summary>The case's first run, and its layout, which is kept from the check until that run takes it.</summary>
    private readonly int firstRun;
    private Layout? firstLayout;

    /// <summary>Checks the case, and only then touches the folder.</summary>
    public Study(
        Plan own,
        string path,
        TrainedModel? model,
        Settings settings,
        bool shared,
        CancellationToken cancellation
    )
    {
        Require.within("threads", 1, 4096, settings.Threads);
        var (before, ofFolder) = (StudyFolder.ReadLedger(path), new List<Diagnostic>());
        void Keep(Diagnostic note)
        {
            ofFolder.Add(note);
            settings.Tell(note);
        }

        var enrolled = Enrolment.Of(model?.OnItsGrid(own) ?? own, model?.Identity(), path, before, Keep);
        (plan, this.settings, this.cancellation, firstRun) = (enrolled.All, settings, cancellation, enrolled.Ids[0]);
        (Batches, Wanted) = (
            [.. enrolled.Ledger.Batches.OrderBy(batch => batch.Structure).ThenBy(batch => batch.Model)],
            enrolled.Ids.ToHashSet()
        );
        var (after, firstBatch) = (enrolled.Ledger.ToString(), Batches.First(batch => batch.Runs.Contains(firstRun)));
        var oneStructure = Batches
            .Where(batch => batch.Runs.Any(Wanted.Contains))
            .All(batch => batch.Structure == firstBatch.Structure);
        var isChecked = after != before && !shared;
        var ofReduction = model is null && !shared ? Studies.Batches.PolicyOf(enrolled.Own)?.Note : null;
        List<Diagnostic> ofCase = [.. own.Aims.Notes, .. ofReduction is null ? [] : new[] { ofReduction }];
        (isChecked ? enrolled.Own.First.Reader.Notes.Concat(ofCase) : []).ToList().ForEach(settings.Tell);
        var first = isChecked ? Preflight.Run(enrolled.Own, model, oneStructure, settings, cancellation) : null;
        var structure = Path.Combine(path, StoredStructure.FileName(firstBatch.Structure));
        first?.RequireSame(structure);
        firstLayout = firstBatch.Model is null ? first?.Layout : null;
        Folder = new StudyFolder(path, (before, after), enrolled.Text, shared);
        (Artifacts, Writer) = (
            new ArtifactCache(plan, Folder, model, settings, cancellation),
            new StudyWriter(Folder, settings, cancellation)
        );
        try
        {
            (File.Exists(structure) ? null : first)?.Structure.Save(structure);
            if (first is not null)
            {
                Artifacts.Adopt(firstBatch.Structure, first.Structure);
            }

            if (isChecked || !(shared || CaseNotes.AreStored(Folder)))
            {
                var whole = plan.Notes.Concat(ofCase).Concat(ofFolder).Select(note => new DiagnosticRow(null, note));
                CaseNotes.Store(
                    Folder,
                    whole.Concat((first?.Notes ?? []).Select(note => new DiagnosticRow(firstRun, note)))
                );
            }

            foreach (var (file, electrode) in own.Inputs.Electrodes.Where(input => !File.Exists(Folder.At(input.File))))
            {
                Images.ImageWriter.Write(electrode, Folder.At(file));
            }
        }
        catch
        {
            Folder.Dispose();
            throw;
        }
    }

    /// <summary>Those of all cases that the folder has taken.</summary>
    public IReadOnlyList<Batch> Batches { get; }

    /// <summary>The ids of the present case's runs.</summary>
    public IReadOnlySet<int> Wanted { get; }

    public StudyFolder Folder { get; }

    public ArtifactCache Artifacts { get; }

    public StudyWriter Writer { get; }

    /// <summary>
    /// The runs that have lost a file, and those of the case that are not stored, have failed, or must now fall back.
    /// </summary>
    public List<Job> Pending(IEnumerable<Batch> among) =>
        [
            .. among
                .Select(batch => new Job(batch, [.. batch.Runs.Where(run => IsPending(batch, run))]))
                .Where(job => job.Runs.Length > 0),
        ];

    /// <summary>
    /// One batch for each structure or reduced model that stored runs were made with, and that has been deleted.
    /// </summary>
    public List<Batch> LackingArtifacts() =>
        [
            .. Batches
                .Where(batch => Stored(batch)?.Runs.Column<string>("status").Contains("done") == true)
                .DistinctBy(batch => (batch.Structure, batch.Model))
                .Where(Artifacts.Lacks),
        ];

    /// <summary>Does some jobs. Whatever is finished or checkpointed is on disk when this returns or throws.</summary>
    public void Run(IReadOnlyList<Job> jobs, bool merging)
    {
        var (worked, lastMerge) = (new TaskCompletionSource(), System.Diagnostics.Stopwatch.StartNew());
        var messages = Pipeline.FromWork<Message>(
            (send, unsubscribed) =>
            {
                using var either = CancellationTokenSource.CreateLinkedTokenSource(cancellation, unsubscribed);
                try
                {
                    Work(jobs, send, either);
                }
                finally
                {
                    worked.SetResult();
                }
            }
        );
        void Count(BatchReady batch)
        {
            stored[batch.FirstRun] = (batch.Runs, batch.Catalog);
            if (merging && lastMerge.Elapsed.TotalSeconds > 2 + (stored.Count / 50.0))
            {
                TryMerge();
                lastMerge.Restart();
            }
        }

        try
        {
            messages.Store(Writer).Do(Count).DefaultIfEmpty().Wait();
        }
        finally
        {
            worked.Task.Wait(CancellationToken.None);
        }
    }

    /// <summary>
    /// Writes runs.parquet, snapshots.parquet and diagnostics.parquet from the batches that are stored.
    /// </summary>
    public void Merge()
    {
        var parts = Batches.Select(Stored).OfType<(Table Runs, Table Catalog)>().ToList();
        Table
            .Concat([Tables.EmptyCatalog, .. parts.Select(part => part.Catalog)])
            .SortedBy("run_id")
            .Write(Folder.At("snapshots.parquet"));
        var runs = RunRows.Join(parts.Select(part => part.Runs));
        CaseNotes.Publish(Folder, runs);
        RunRows.Published(plan.Sweep, runs).Write(Folder.At("runs.parquet"));
    }

    /// <summary>Gives all files of the time series, the profiles and the deposits the same columns.</summary>
    public void EvenColumns() => Array.ForEach(StudyFolder.Parts, part => PartColumns.Even(Folder.At(part)));

    /// <summary>Holds the merged runs against the case's measurements.</summary>
    public void Compare(Results results) =>
        Measurements.Comparison.Store(plan, results, text => settings.Tell(Codes.measurementUnmatched.Say(text)));

    /// <summary>Merges where a later merge makes up for it, should a reader hold those files.</summary>
    public void TryMerge(bool evenly = false)
    {
        try
        {
            Merge();
            if (evenly)
            {
                EvenColumns();
            }
        }
        catch (HeldFileException error)
        {
            settings.Tell(
                Codes.fileHeld.Say(
                    $"The table of runs is not up to date, as another program holds it: {error.InnerException!.Message}"
                )
            );
        }
    }

    /// <summary>Drops the rows that were read, as other tasks may have replaced them.</summary>
    public void Forget() => stored.Clear();

    public void Dispose() => Folder.Dispose();

    private (Table Runs, Table Catalog)? Stored(Batch batch) =>
        stored.TryGetValue(batch.Runs[0], out var known) ? known
        : new BatchFiles(Folder, batch.Runs[0]).Stored() is { } found ? stored[batch.Runs[0]] = found
        : null;

    private bool IsPending(Batch batch, int run)
    {
        if (
            Stored(batch) is not var (runs, catalog)
            || Array.IndexOf(runs.Column<int>("run_id"), run) is var row && row < 0
        )
        {
            return Wanted.Contains(run);
        }

        bool MustFallBack() =>
            DiagnosticRows.IsUntrusted(DiagnosticRows.OfRun(runs, row)) && plan.TrySetup(run)?.Fallback == true;
        return (Wanted.Contains(run) && (runs.Column<string>("status")[row] == "failed" || MustFallBack()))
            || new BatchFiles(Folder, batch.Runs[0]).Lacks(runs, row, catalog);
    }

    /// <summary>
    /// One reduced model after the other, as training takes all threads; the jobs of each in parallel.
    /// </summary>
    private void Work(IReadOnlyList<Job> jobs, Action<Message> send, CancellationTokenSource stop)
    {
        var runner = new Runner(plan, Folder, settings, send, stop.Token);
        var (total, shares, done) = (jobs.Sum(job => job.Runs.Length), new ConcurrentDictionary<int, double>(), 0);
        var users = jobs.CountBy(job => job.Batch.Structure)
            .ToDictionary(pair => pair.Key, pair => new[] { pair.Value });
        void Tell() =>
            settings.Report(total == 1 ? "Running" : $"Running {total} runs", (done + shares.Values.Sum()) / total);
        FinishedRun One(Batch batch, int run, Lazy<TrainedModel>? model, int threads)
        {
            var layout = run == firstRun ? Interlocked.Exchange(ref firstLayout, null) : null;
            var finished = runner.Run(
                run,
                batch.Runs.Length == 1,
                () => Artifacts.StructureOf(batch, threads),
                model,
                layout,
                threads,
                share =>
                {
                    shares[run] = share;
                    Tell();
                }
            );
            shares.TryRemove(run, out _);
            Interlocked.Increment(ref done);
            Tell();
            return finished;
        }

        foreach (var group in jobs.GroupBy(job => job.Batch.Model).Select(group => group.ToList()))
        {
            var model = group[0].Batch.Model is null
                ? null
                : new Lazy<TrainedModel>(() => Artifacts.ModelOf(group[0].Batch));
            void Do(Job job, int threads)
            {
                send(Ready(job, Array.ConvertAll(job.Runs, run => One(job.Batch, run, model, threads))));
                if (Interlocked.Decrement(ref users[job.Batch.Structure][0]) == 0)
                {
                    Artifacts.Release(job.Batch.Structure);
                }
            }

            JobScheduler.Run(group, settings.Threads, settings.MemoryBytes, Need, Do, stop);
        }
    }

    /// <summary>A job's runs, with the rows of its batch's other runs.</summary>
    private BatchReady Ready(Job job, FinishedRun[] runs)
    {
        var before = stored.TryGetValue(job.Batch.Runs[0], out var known) ? known : ([], []);
        Table With(List<Table> tables, Table earlier) =>
            BatchFiles.Join(tables, earlier.Where("run_id", id => !job.Runs.Contains(id)));
        return new(
            job.Batch.Runs[0],
            [.. runs.Select(run => run.Record)],
            With([RunRows.Of(job.Batch.Structure, runs)], before.Runs),
            With([.. runs.Select(run => run.Record.Tables[^1])], before.Catalog)
        );
    }

    /// <summary>The bytes that a job will take. A reduced run holds only its fields, unless it may fall back.</summary>
    public double Need(Job job, int threads)
    {
        try
        {
            var setup = plan.Setup(job.Runs[0]);
            var staysReduced = job.Batch.Model is not null && !setup.Fallback;
            return staysReduced && setup.OptionsFor(1, cancellation).FieldsAt.IsEmpty ? 0
                : setup.CellOf(Artifacts.StructureOf(job.Batch, threads).Electrodes) is var cell && staysReduced
                    ? SnapshotBytesPerVoxel * CellModule.shape(cell.Cell).Count
                : LayoutModule.bytes(cell);
        }
        catch (Exception error) when (Runner.Cause(error) is not null)
        {
            return 0;
        }
    }
}
