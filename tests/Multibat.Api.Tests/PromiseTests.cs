using System.Reflection;
using Multibat.Api.Storage;

namespace Multibat.Api.Tests;

/// <summary>Programs keep working, and stored results keep opening. Never change tests/compatibility to make these pass; only add to it.</summary>
public static class PromiseTests
{
    private static string Stored => InRepository("tests/compatibility/version-1");

    /// <summary>With MULTIBAT_RECORD=1, what is new is added to the record.</summary>
    public static void ThePublicInterfacesAreAsRecorded()
    {
        (string Name, IEnumerable<string> Lines)[] interfaces = [("Multibat.Core", Members(typeof(Shape).Assembly)), ("Multibat.Api", Members(typeof(Lab).Assembly)), ("case-keys", Cases.KnownKeys.All)];
        foreach (var (name, lines) in interfaces)
        {
            var path = InRepository($"tests/compatibility/{name}.txt");
            if (Environment.GetEnvironmentVariable("MULTIBAT_RECORD") == "1")
            {
                File.WriteAllLines(path, lines.Union(File.ReadAllLines(path)).Order(StringComparer.Ordinal));
            }

            Assert.Equal("", string.Join('\n', File.ReadAllLines(path).Except(lines).Select(line => "gone: " + line).Concat(lines.Except(File.ReadAllLines(path)).Select(line => "not recorded: " + line))));
        }
    }

    public static void ACSharpCallerSeesNoFSharpOptionListOrFunction() => Assert.DoesNotContain(Members(typeof(Lab).Assembly), member => member.Contains("FSharp"));

    public static void AResultFolderOfVersion1OpensWhole()
    {
        using var scratch = new Scratch();
        var results = Results.Open(Copy(scratch));
        var voltage = Scalar($"SELECT voltage_V FROM '{Stored}/timeseries/*.parquet' WHERE run_id = 0 AND time_s = 20");
        Assert.Equal(["reduced", "full"], results.Runs().GetColumn<string>("model").Values);
        Assert.Equal(Scalar($"SELECT count(*) FROM '{Stored}/timeseries/*.parquet'"), results.Timeseries().RowCount);
        Assert.Equal(voltage, results.LoadSnapshot(0, 20).SolidPotential.Span[0], 1e-9);
        Assert.True(results.Profiles().RowCount > 0 && results.Deposits().RowCount > 0 && results.ExportVtk(scratch["vtk"]).Count == 2 && results.ExportCsv(scratch["csv"]).Count == 5);
        Assert.Contains("Where plating starts", File.ReadAllText(results.WriteReport()));

        // Today's results have every column that these have, with its type.
        var today = RunStudy(Case.Load(Path.Combine(Stored, "case.toml")), scratch["today"]).Folder;
        foreach (var files in new[] { "runs.parquet", "snapshots.parquet", "timeseries/*", "profiles/*", "deposits/*", "fields/*/*" })
        {
            HashSet<string> Columns(string folder) => [.. Query($"DESCRIBE FROM read_parquet('{folder}/{files}')").Select(column => $"{column[0]} {column[1]}")];
            Assert.Subset(Columns(today), Columns(Stored));
        }
    }

    public static void AReducedModelOfVersion1AnswersAsItDid()
    {
        var steps = ReferenceTests.Steps(Case.Load(Path.Combine(Stored, "case.toml")).With("parameters.current", 7), TrainedModel.Load(Path.Combine(Stored, "models", "000000.npz")));
        var expected = Query($"SELECT voltage_V FROM '{Stored}/timeseries/*.parquet' WHERE run_id = 0 ORDER BY time_s");
        Assert.Equal(expected.Count, steps.Count);
        Assert.All(expected.Zip(steps), pair => Assert.Equal((double)pair.First[0]!, pair.Second.Voltage, 1e-5));
    }

    public static void ANewerFormatIsRefused()
    {
        using var scratch = new Scratch();
        var folder = Copy(scratch);
        Query($"COPY (FROM '{Stored}/runs.parquet') TO '{folder}/runs.parquet' (KV_METADATA {{ '{Format.Key}': '{Format.Version + 1}' }})");
        Refused(() => Results.Open(folder), "format version 2", "Update");
        using (var zip = System.IO.Compression.ZipFile.Open($"{folder}/models/000000.npz", System.IO.Compression.ZipArchiveMode.Update))
        {
            using var version = zip.GetEntry(Format.Key + ".npy")!.Open();
            version.Seek(-1, SeekOrigin.End);
            version.WriteByte((byte)'2');
        }

        Refused(() => TrainedModel.Load($"{folder}/models/000000.npz"), "format version 2", "Update");
    }

    private static string Copy(Scratch scratch)
    {
        foreach (var file in Directory.GetFiles(Stored, "*", SearchOption.AllDirectories))
        {
            var target = scratch[Path.Combine("copy", Path.GetRelativePath(Stored, file))];
            Directory.CreateDirectory(Path.GetDirectoryName(target)!);
            File.Copy(file, target);
        }

        return scratch["copy"];
    }

    /// <summary>Types and members with their parameters' names, without the equality that compilers add.</summary>
    private static List<string> Members(Assembly assembly)
    {
        string[] generated = ["Equals", "GetHashCode", "CompareTo", "<Clone>$", "op_Equality", "op_Inequality", "value__"];
        static string Short(Type type) => type.IsGenericType ? $"{type.Name.Split('`')[0]}<{string.Join(", ", type.GetGenericArguments().Select(Short))}>" : type.Name;
        static string? Describe(MemberInfo member) => member switch
        {
            MethodBase { IsSpecialName: true } and not ConstructorInfo => null,
            MethodBase method => $"{method.Name}({string.Join(", ", method.GetParameters().Select(p => $"{Short(p.ParameterType)} {p.Name}{(p.IsOptional ? "?" : "")}"))})" + (method is MethodInfo known ? ": " + Short(known.ReturnType) : ""),
            PropertyInfo property => $"{property.Name}: {Short(property.PropertyType)}{(property.SetMethod?.IsPublic == true ? " with set" : "")}",
            FieldInfo field => $"{field.Name} = {(field.IsLiteral ? field.GetRawConstantValue() : Short(field.FieldType))}",
            _ => null,
        };
        return
        [
            .. assembly.ExportedTypes.SelectMany(type => type.GetMembers(BindingFlags.Public | BindingFlags.Instance | BindingFlags.Static | BindingFlags.DeclaredOnly)
                .Where(member => !generated.Contains(member.Name)).Select(Describe).OfType<string>().Select(member => $"{type.FullName}.{member}").Prepend(type.FullName!)),
        ];
    }
}
