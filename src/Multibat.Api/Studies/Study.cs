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
    /// <summary>While runs go on, the merged tables are rewritten at most this often.</summary>
    private const double LeastSecondsBetweenMerges = 2;

    /// <summary>
    /// A merge rewrites the rows of all stored batches, so the pause grows by a second for this many of them.
    /// </summary>
    private const double BatchesPerExtraSecond = 50;

    /// <summary>
    /// The memory of a snapshot: five fields in double precision, the phases, and the room to reconstruct them.
    /// </summary>
    private const double SnapshotBytesPerVoxel = 50;

    private readonly Plan plan;
    private readonly Settings settings;
    private readonly CancellationToken cancellation;
    private readonly ConcurrentDictionary<int, (Table Runs, Table Catalog)> stored = new();

    /// <summary>The id of the case's first run.</summary>
    private readonly int firstRun;

    /// <summary>The layout that the preflight check made, kept so that the first run need not make it again.</summary>
    private Layout? firstLayout;

    /// <summary>Checks the case, and only then touches the folder.</summary>
    /// <param name="own">The case.</param>
    /// <param name="path">The result folder.</param>
    /// <param name="model">A stored reduced model to run on; null if the case decides.</param>
    /// <param name="settings">How to work.</param>
    /// <param name="shared">Whether this is a task of a cluster job, whose case was checked on submission.</param>
    /// <param name="cancellation">Stops the check and the runs.</param>
    public Study(
        Plan own,
        string path,
        TrainedModel? model,
        Settings settings,
        bool shared,
        CancellationToken cancellation
    )
    {
        settings.RequireValidThreads();
        settings = settings.TellingEachOnce();
        this.settings = settings;
        this.cancellation = cancellation;

        var ledgerBefore = StudyFolder.ReadLedger(path);
        var folderNotes = new List<Diagnostic>();
        void Keep(Diagnostic note)
        {
            folderNotes.Add(note);
            settings.Tell(note);
        }

        var enrolled = Enrolment.Of(model?.OnItsGrid(own) ?? own, model?.Identity(), path, ledgerBefore, Keep);
        var ledgerAfter = enrolled.Ledger.ToString();
        plan = enrolled.All;
        firstRun = enrolled.Ids[0];
        Batches = [.. enrolled.Ledger.Batches.OrderBy(batch => batch.Structure).ThenBy(batch => batch.Model)];
        Wanted = enrolled.Ids.ToHashSet();

        // A case that leaves the ledger as it is was checked when its runs were added.
        var needsCheck = ledgerAfter != ledgerBefore && !shared;
        var storesNotes = needsCheck || (!shared && !CaseNotes.AreStored(path));
        List<Diagnostic> caseNotes = [.. own.Aims.Notes];
        if (storesNotes && model is null && Studies.Batches.PolicyOf(enrolled.Own) is { } policy)
        {
            caseNotes.Add(policy.Note);
        }

        var preflight = needsCheck ? Check(enrolled.Own, model, caseNotes) : null;
        var structurePath = Path.Combine(path, StoredStructure.FileName(FirstBatch.Structure));
        preflight?.RequireSame(structurePath);

        Folder = new StudyFolder(path, (ledgerBefore, ledgerAfter), enrolled.Text, shared);
        Artifacts = new ArtifactCache(plan, Folder, model, settings, cancellation);
        Writer = new StudyWriter(Folder, settings, cancellation);
        try
        {
            if (preflight is not null)
            {
                Reuse(preflight, structurePath);
            }

            if (storesNotes)
            {
                StoreNotes(plan.Notes.Concat(caseNotes).Concat(folderNotes), preflight?.Notes ?? []);
            }

            StoreAttachedElectrodes(own.Inputs);
        }
        catch
        {
            Folder.Dispose();
            throw;
        }
    }

    /// <summary>The batches of all cases that have added runs to the folder.</summary>
    public IReadOnlyList<Batch> Batches { get; }

    /// <summary>The ids of the present case's runs.</summary>
    public IReadOnlySet<int> Wanted { get; }

    public StudyFolder Folder { get; }

    public ArtifactCache Artifacts { get; }

    public StudyWriter Writer { get; }

    private Batch FirstBatch => Batches.First(batch => batch.Runs.Contains(firstRun));

    /// <summary>
    /// The runs to do: any run that has lost a file, and the present case's runs that are not stored, have failed, or
    /// must now fall back to the full model.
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
        var worked = new TaskCompletionSource();
        var lastMerge = System.Diagnostics.Stopwatch.StartNew();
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
            if (
                merging
                && lastMerge.Elapsed.TotalSeconds > LeastSecondsBetweenMerges + (stored.Count / BatchesPerExtraSecond)
            )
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

    /// <summary>Whether every run of the present case is stored.</summary>
    public bool IsComplete =>
        Batches.All(batch =>
            batch
                .Runs.Where(Wanted.Contains)
                .All(run => Stored(batch)?.Runs.Column<int>("run_id").Contains(run) == true)
        );

    /// <summary>
    /// Gives all files of the time series, the profiles and the deposits the same columns. No other process may be
    /// writing them.
    /// </summary>
    public void EvenColumns() => Array.ForEach(StudyFolder.Parts, part => PartColumns.Even(Folder.At(part)));

    /// <summary>Compares the merged runs with the case's measurements.</summary>
    public void Compare(Results results) =>
        Measurements.Comparison.Store(plan, results, text => settings.Tell(Codes.measurementUnmatched.Say(text)));

    /// <summary>
    /// Merges, but only notes it if another program holds the files, as a later merge makes up for this one.
    /// </summary>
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

    /// <summary>Tells the case's notes, and runs the preflight check.</summary>
    private Preflight? Check(Plan own, TrainedModel? model, List<Diagnostic> caseNotes)
    {
        foreach (var note in own.First.Reader.Notes.Concat(caseNotes))
        {
            settings.Tell(note);
        }

        var structure = FirstBatch.Structure;
        var oneStructure = Batches
            .Where(batch => batch.Runs.Any(Wanted.Contains))
            .All(batch => batch.Structure == structure);
        return Preflight.Run(own, model, oneStructure, settings, cancellation);
    }

    /// <summary>
    /// Keeps the structure and the layout that the check made, so that the first run need not make them again.
    /// </summary>
    private void Reuse(Preflight preflight, string structurePath)
    {
        if (!File.Exists(structurePath))
        {
            preflight.Structure.Save(structurePath);
        }

        Artifacts.Adopt(FirstBatch.Structure, preflight.Structure);
        firstLayout = FirstBatch.Model is null ? preflight.Layout : null;
    }

    private void StoreNotes(IEnumerable<Diagnostic> ofStudy, IEnumerable<Diagnostic> ofFirstRun) =>
        CaseNotes.Store(
            Folder,
            [
                .. ofStudy.Select(note => new DiagnosticRow(null, note)),
                .. ofFirstRun.Select(note => new DiagnosticRow(firstRun, note)),
            ],
            [.. Batches.SelectMany(batch => Stored(batch)?.Runs.Column<int>("run_id") ?? [])]
        );

    /// <summary>Copies the electrodes that a script attached in memory into the folder.</summary>
    private void StoreAttachedElectrodes(Inputs inputs)
    {
        foreach (var (file, electrode) in inputs.Electrodes.Where(input => !File.Exists(Folder.At(input.File))))
        {
            Images.ImageWriter.Write(electrode, Folder.At(file));
        }
    }

    /// <summary>The rows and the catalog of a batch, which are read once; null if it is not stored.</summary>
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
    /// Does the jobs of one reduced model in parallel, and then those of the next, as training takes all threads.
    /// </summary>
    private void Work(IReadOnlyList<Job> jobs, Action<Message> send, CancellationTokenSource stop)
    {
        var runner = new Runner(plan, Folder, settings, send, stop.Token)
        {
            ToldBefore = CaseNotes.Read(Folder).Select(row => row.Diagnostic).ToHashSet(),
        };
        var total = jobs.Sum(job => job.Runs.Length);
        var done = 0;
        var shares = new ConcurrentDictionary<int, double>();

        // By structure, the jobs that still need it. Each count is in an array, so that Interlocked can change it.
        var users = jobs.CountBy(job => job.Batch.Structure)
            .ToDictionary(pair => pair.Key, pair => new[] { pair.Value });
        void Tell() =>
            settings.Report(total == 1 ? "Running" : $"Running {total} runs", (done + shares.Values.Sum()) / total);
        FinishedRun RunOne(Batch batch, int run, Lazy<TrainedModel>? model, int threads)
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
                send(Ready(job, Array.ConvertAll(job.Runs, run => RunOne(job.Batch, run, model, threads))));
                if (Interlocked.Decrement(ref users[job.Batch.Structure][0]) == 0)
                {
                    Artifacts.Release(job.Batch.Structure);
                }
            }

            JobScheduler.Run(group, settings.Threads, settings.MemoryBytes, Need, Do, stop);
        }
    }

    /// <summary>
    /// The message that stores a job's runs, together with the stored rows of its batch's other runs.
    /// </summary>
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
            if (staysReduced && setup.OptionsFor(1, cancellation).FieldsAt.IsEmpty)
            {
                return 0;
            }

            var cell = setup.CellOf(Artifacts.StructureOf(job.Batch, threads).Electrodes);
            return staysReduced ? SnapshotBytesPerVoxel * CellModule.shape(cell.Cell).Count : LayoutModule.bytes(cell);
        }
        catch (Exception error) when (Runner.Cause(error) is not null)
        {
            return 0;
        }
    }
}
