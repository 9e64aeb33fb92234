using System.Text.RegularExpressions;

namespace Multibat.Api.Tests;

/// <summary>What a new user does: install the packages, follow the tutorials, and run the scripts.</summary>
[Tagged(Tag.Long)]
public static partial class NewcomerTests
{
    /// <summary>
    /// A clone by git URL is packed into a local feed, and all is then used from outside the checkout.
    /// </summary>
    public static void ThePackagesWorkOutsideTheCheckout()
    {
        using var scratch = new Scratch();
        if (!Path.Exists(InRepository(".git")))
        {
            throw new SkipException("the git history, which it clones, is absent") { DataIsAbsent = true };
        }

        // Each pack has a version of its own, as NuGet keeps the first that it saw of any version.
        var version = $"0.0.0-check{DateTime.UtcNow.Ticks}";
        string Dotnet(string folder, params string[] arguments) =>
            Succeeds(
                Run(
                    "dotnet",
                    arguments,
                    new() { ["MSBUILDDISABLENODEREUSE"] = "1", ["UseSharedCompilation"] = "false" },
                    scratch[folder]
                )
            );
        Succeeds(Run(Program("git"), ["clone", "--quiet", new Uri(Repository).AbsoluteUri, scratch["clone"]]));
        Dotnet("clone", "pack", "src/Multibat.slnf", "-o", scratch["feed"], $"-p:Version={version}");
        Assert.Equal(3, Directory.GetFiles(scratch["feed"]).Length);
        Assert.InRange(new FileInfo(scratch[$"feed/Multibat.Cli.{version}.nupkg"]).Length, 1, 10 << 20);
        try
        {
            Dotnet(
                "",
                "tool",
                "install",
                "Multibat.Cli",
                "--version",
                version,
                "--tool-path",
                "tools",
                "--add-source",
                scratch["feed"]
            );
            Assert.DoesNotContain(
                Directory.GetFiles(scratch["tools"], "*.dll", SearchOption.AllDirectories),
                IsForOnePlatform
            );
            Succeeds(Run(scratch["tools/multibat"], ["init"], folder: scratch.Root));
            Assert.Contains(
                "40 done",
                Succeeds(
                    Run(
                        scratch["tools/multibat"],
                        ["run", "case.toml", "--out", "results", "--set", "electrode.size={x=16,y=16,z=40}"],
                        folder: scratch.Root
                    )
                )
            );

            Dotnet("", "new", "console", "-o", "app", "--no-restore");
            scratch.Write("app/Program.cs", Blocks("docs/libraries.md", "csharp").First());
            scratch.Write("app/case.toml", Small);
            Dotnet("app", "add", "package", "Multibat.Api", "--version", version, "--no-restore");
            Assert.Contains(
                "Runs: 2 done",
                Dotnet("app", "run", $"-p:RestoreAdditionalProjectSources={scratch["feed"]}")
            );

            scratch.Write(
                "first.fsx",
                $"#i \"nuget: {scratch["feed"]}\"\n"
                    + Blocks("docs/libraries.md", "fsharp")
                        .First()
                        .Replace("nuget: Multibat.Core", $"nuget: Multibat.Core, {version}")
            );
            Assert.Contains("Plating starts", Dotnet("", "fsi", "first.fsx"));
        }
        finally
        {
            var cache = Dotnet("", "nuget", "locals", "global-packages", "--list").Split(": ")[^1].Trim();
            foreach (
                var folder in new[] { "core", "api", "cli" }
                    .Select(name => Path.Combine(cache, "multibat." + name, version))
                    .Where(Directory.Exists)
            )
            {
                Directory.Delete(folder, recursive: true);
            }
        }
    }

    public static void TutorialFirstStudy() => Follow("first-study", "results/report.html");

    public static void TutorialYourOwnScan() => Follow("your-own-scan", "twins/report.html");

    public static void TutorialPlatingOnset() => Follow("plating-onset", "onset/deposits");

    public static void TutorialFastestCharge() => Follow("fastest-charge", "design/report.html");

    public static void ScriptOfTheCoreAlone() => Script("workflow", "true error in c");

    public static void ScriptsOfAnalysis()
    {
        Script("sweep-analysis", "stripping ends at");
        Script("structure-performance", "onset_state_of_charge");
        Script("custom-material", "3C fills it to");
    }

    public static void ScriptOfASideReaction()
    {
        Script("side-reaction", "sei_thickness_m");
        Assert.Contains(
            Blocks("docs/how-to/side-reaction.md", "fsharp").First(),
            File.ReadAllText(InRepository("scripts/side-reaction.fsx"))
        );
    }

    public static void ScriptsOfResearch()
    {
        Script("tessellation", "neighbours a cell");
        Script("pod-convergence", "unseen error");
    }

    public static void ScriptOfThePaper() => Script("paper", "speed-up");

    public static void ScriptOfTwins() => Script("twins", "within the cut-outs' band");

    public static void ScriptOfTheOnsetMap() => Script("onset-map", "of 400 points plate");

    private static bool IsForOnePlatform(string library)
    {
        using var image = new System.Reflection.PortableExecutable.PEReader(File.OpenRead(library));
        return image.PEHeaders.CorHeader?.ManagedNativeHeaderDirectory.Size > 0;
    }

    private static IEnumerable<string> Blocks(string page, string language) =>
        Fenced()
            .Matches(File.ReadAllText(InRepository(page)))
            .Where(block => block.Groups[1].Value == language)
            .Select(block => block.Groups[2].Value);

    /// <summary>Runs a tutorial's shell blocks in order, in an empty folder.</summary>
    private static void Follow(string name, string expected)
    {
        using var scratch = new Scratch();
        var script = string.Concat(Blocks($"docs/tutorials/{name}.md", "sh"));
        Succeeds(
            Run(
                Program("sh"),
                ["-ec", "multibat() { dotnet \"$TOOL\" \"$@\"; }\n" + script],
                new() { ["TOOL"] = Tool },
                scratch.Root
            )
        );
        Assert.True(Path.Exists(scratch[expected]), expected);
    }

    private static void Script(string name, string expected)
    {
        using var scratch = new Scratch();
        Assert.Contains(
            expected,
            Succeeds(
                Run(
                    "dotnet",
                    ["fsi", "--warnaserror", InRepository($"scripts/{name}.fsx"), "--small"],
                    folder: scratch.Root
                )
            )
        );
    }

    [GeneratedRegex(@"```(\w+)\n(.*?)```", RegexOptions.Singleline)]
    private static partial Regex Fenced();
}
