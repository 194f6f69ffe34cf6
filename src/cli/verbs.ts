import type * as commander from "commander";
import { requirePackage } from "../text/packages.ts";
import type { DeployFlags } from "./deploy.ts";
import type { DiffFlags } from "./diff.ts";
import type { GcFlags } from "./gc.ts";
import type { GraphFlags } from "./graph.ts";
import type { LogFlags } from "./log.ts";
import {
  configOption,
  count,
  duration,
  listOption,
  paramOption,
  port,
  repeated,
  sparkOption,
  storeOption,
} from "./options.ts";
import type { PackFlags } from "./pack.ts";
import type { ReproduceFlags } from "./reproduce.ts";
import { type RunFlags, runVerb } from "./run.ts";
import type { ScriptFlags } from "./script.ts";
import type { ServeFlags } from "./serve.ts";
import type { VerifyFlags } from "./verify.ts";
import type { WhyFlags } from "./why.ts";

const { Option } = requirePackage<typeof commander>("commander");

const DAY = 86_400_000;

function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join("\n")}`;
}

/** A verb that runs steps. */
function working(program: commander.Command, name: string): commander.Command {
  return program
    .command(name)
    .addOption(storeOption())
    .addOption(sparkOption())
    .option("-j, --jobs <n>", "how many CPUs to use (default: all), or on Slurm how many jobs (default: 1000)", count)
    .addOption(new Option("--executor <name>", "where commands and worker steps run").choices(["local", "slurm"]))
    .option("--partition <name>", "the Slurm partition")
    .option("--account <name>", "the Slurm account")
    .option("--sbatch <option>", "a further option of sbatch, such as --qos=long; may be repeated", repeated);
}

/** Each verb is loaded when it is called, so that none pays for the others. One that gives no status has succeeded. */
export function declareVerbs(program: commander.Command, onStatus: (status: number) => void): void {
  working(program, "run")
    .addOption(paramOption())
    .addOption(listOption())
    .addOption(configOption())
    .description("bring a pipeline's results up to date")
    .usage("[FILE] [TARGET...] [options]")
    .argument("[arguments...]", "FILE is pipeline.ts by default; targets are its exported steps, all by default")
    .option("--out <dir>", "where results are laid out (default: results, beside FILE)")
    .option("-k, --keep-going", "after a failure, go on with what does not depend on it")
    .option("--force <step>", "compute a step even if it is cached; may be repeated", repeated)
    .option("--only <step>", "run this step and no other; may be repeated", repeated)
    .option("-n, --dry-run", "say what would run and why, and run nothing")
    .option("--no-dry-run", "run, though the config says dryRun")
    .option("--archive", "put the code, the params and the sources into the store, for reproduce")
    .addOption(new Option("--watch", "run again whenever code or data changes").conflicts(["force", "ui", "open"]))
    .option("--ui", "serve the report on loopback, and keep it up to date as steps run")
    .option("--open", "open the report in a browser")
    .option("--json", "print the outcome as one JSON object")
    .addHelpText("after", examples("headrace run", "headrace run qc.ts report --param depth=30 --force 'align[a.fq]'"))
    .action(async (args: string[], flags: RunFlags) => {
      onStatus(await runVerb(args, flags));
    });

  working(program, "serve")
    .addOption(paramOption())
    .addOption(listOption())
    .addOption(configOption())
    .description("keep a pipeline loaded, and run its jobs on request")
    .argument("[file]", "pipeline.ts by default")
    .option("--host <address>", "where to listen (default: 127.0.0.1)")
    .option("--port <n>", "0 is any free one (default: 7411)", port)
    .option("--token <token>", "what clients must send (default: $HEADRACE_TOKEN, or one that is made and printed)")
    .option("--allow-host <name>", "a further name that the server goes by; may be repeated", repeated)
    .option("--queue <n>", "how many jobs may be unfinished (default: 1000)", count)
    .addHelpText("after", examples("headrace serve --port 8080 --store s3://bucket/store"))
    .action(async (file: string | undefined, flags: ServeFlags) => (await import("./serve.ts")).serveVerb(file, flags));

  program
    .command("why")
    .description("say why a step would run, or why it last did")
    .usage("[FILE] STEP [options]")
    .argument("<arguments...>", "FILE is pipeline.ts by default; STEP is a name, or a name with a [label]")
    .addOption(storeOption())
    .addOption(paramOption())
    .addOption(listOption())
    .addOption(configOption())
    .addOption(sparkOption())
    .option("--json", "print the answer as one JSON object")
    .addHelpText("after", examples("headrace why top", "headrace why qc.ts 'align[a.fq]'"))
    .action(async (args: string[], flags: WhyFlags) => {
      onStatus(await (await import("./why.ts")).whyVerb(args, flags));
    });

  program
    .command("graph")
    .description("draw a pipeline without running it")
    .usage("[FILE] [TARGET...] [options]")
    .argument("[arguments...]", "FILE is pipeline.ts by default; targets are its exported steps, all by default")
    .addOption(
      new Option("--format <format>", "what to print").choices(["dot", "mermaid", "svg", "json"]).default("dot"),
    )
    .addOption(storeOption())
    .addOption(paramOption())
    .addOption(listOption())
    .addOption(configOption())
    .addOption(sparkOption())
    .addHelpText("after", examples("headrace graph --format svg > pipeline.svg"))
    .action(async (args: string[], flags: GraphFlags) => {
      onStatus(await (await import("./graph.ts")).graphVerb(args, flags));
    });

  program
    .command("log")
    .description("list past runs, show one, or tell what made a result file")
    .usage("[FILE] [RUN | RESULT] [options]")
    .argument("[arguments...]", "with FILE, only its runs count; RUN is last, last~N or a part of an id")
    .addOption(storeOption())
    .option("-n, --limit <n>", "how many to list", count, 20)
    .option("--open", "open the run's report in a browser")
    .option("--json", "print the answer as one JSON object")
    .addHelpText(
      "after",
      examples("headrace log", "headrace log last --open", "headrace log results/calls/a/calls.vcf"),
    )
    .action(async (args: string[], flags: LogFlags) => (await import("./log.ts")).logVerb(args, flags));

  program
    .command("diff")
    .description("say which code, params, inputs and results differ between two runs")
    .usage("[FILE] [RUN] [RUN] [options]")
    .argument("[arguments...]", "each RUN is last, last~N or a part of an id; the last two by default")
    .addOption(storeOption())
    .option("--json", "print the answer as one JSON object")
    .addHelpText("after", examples("headrace diff", "headrace diff last~3 last"))
    .action(async (args: string[], flags: DiffFlags) => (await import("./diff.ts")).diffVerb(args, flags));

  program
    .command("script")
    .description("write the commands of a PipelineDog project as a bash script")
    .argument("[project]", "the same as --project")
    .option("-p, --project <file>", "the project's YAML file")
    .addOption(listOption())
    .option("-o, --output <file>", "where to write it; - is stdout", "pipeline_command.sh")
    .addOption(paramOption())
    .addHelpText("after", examples("headrace script -p align.yml -l reads.txt,mates.txt -o align.sh"))
    .action(async (project: string | undefined, flags: ScriptFlags) =>
      (await import("./script.ts")).scriptVerb(project, flags),
    );

  program
    .command("config")
    .description("print a HOCON file as JSON, with its includes and substitutions resolved")
    .argument("[file]", "the file", "headrace.conf")
    .addHelpText("after", examples("headrace config conf/deploy.conf"))
    .action(async (file: string) => (await import("./config.ts")).configVerb(file));

  program
    .command("pack")
    .description("write a pipeline and all that it needs as one file that runs with Node alone")
    .argument("[file]", "pipeline.ts by default")
    .requiredOption("-o, --output <file>", "where to write it")
    .option("--provided <package>", "leave out a package that the host has; may be repeated", repeated)
    .option("--include <pattern>", "pack these files too; may be repeated", repeated)
    .addOption(paramOption())
    .addOption(listOption())
    .addHelpText("after", examples("headrace pack -o qc.js", "node qc.js run --store /shared/store"))
    .action(async (file: string | undefined, flags: PackFlags) => (await import("./pack.ts")).packVerb(file, flags));

  working(program, "reproduce")
    .description("repeat an archived run in this folder")
    .argument("<run>", "last, last~N or a part of an id")
    .option("--check", "compute every step again, and name those whose results differ")
    .option("--out <dir>", "where results are laid out (default: results)")
    .option("--json", "print the outcome as one JSON object")
    .addHelpText("after", examples("headrace reproduce last --store s3://bucket/store --check"))
    .action(async (run: string, flags: ReproduceFlags) => {
      onStatus(await (await import("./reproduce.ts")).reproduceVerb(run, flags));
    });

  program
    .command("deploy")
    .description("copy the project to the hosts of a target in conf/deploy.conf, and restart its service there")
    .argument("<target>", "a path into conf/deploy.conf")
    .option("-D <path=value>", "set a value within the target; may be repeated", repeated)
    .option("--stage", "build the folder that would be copied, and stop")
    .option("--allow-dirty", "go on though git has changes")
    .option("-n, --dry-run", "read only the config, and print the replicas")
    .option("--json", "print the outcome as one JSON object")
    .addHelpText("after", examples("headrace deploy staging", "headrace deploy prod.eu -Ddeploy.host=eu2 --dry-run"))
    .action(async (target: string, flags: DeployFlags) => {
      onStatus(await (await import("./deploy.ts")).deployVerb(target, flags));
    });

  program
    .command("verify")
    .description("check every object and record in a store")
    .argument("[file]", "a pipeline, whose default store is meant")
    .addOption(storeOption())
    .option("--json", "print the outcome as one JSON object")
    .addHelpText("after", examples("headrace verify --store s3://bucket/store"))
    .action(async (file: string | undefined, flags: VerifyFlags) => {
      onStatus(await (await import("./verify.ts")).verifyVerb(file, flags));
    });

  program
    .command("gc")
    .description("show what a store can do without, and with --delete delete it")
    .argument("[file]", "a pipeline, whose default store is meant")
    .addOption(storeOption())
    .option("--older-than <duration>", "drop the runs older than this, such as 30d, and what only they used", duration)
    .option("--keep-runs <n>", "drop all but the last runs of each pipeline, and what only they used", count)
    .option("--other-versions <step>", "drop all but the latest result of a step of FILE; may be repeated", repeated)
    .option("--intermediates", "drop the bytes that FILE does not need to stay finished")
    .addOption(
      new Option("--grace <duration>", "how long to spare what no finished run accounts for")
        .argParser(duration)
        .default(DAY, "1d"),
    )
    .option("--delete", "delete it; without this nothing is changed")
    .option("--json", "print the outcome as one JSON object")
    .addHelpText("after", examples("headrace gc --keep-runs 3", "headrace gc qc.ts --other-versions align --delete"))
    .action(async (file: string | undefined, flags: GcFlags) => (await import("./gc.ts")).gcVerb(file, flags));

  program
    .command("init")
    .description("write a small pipeline that runs at once")
    .argument("[dir]", "where to write it", ".")
    .addHelpText("after", examples("headrace init my-analysis"))
    .action(async (folder: string) => (await import("./init.ts")).initVerb(folder));
}
