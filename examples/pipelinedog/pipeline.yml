# The variants example as a PipelineDog project. It writes below the working directory. On Debian or Ubuntu it needs:
#   apt-get install bwa samtools bcftools bowtie2-examples
genome: /usr/share/doc/bowtie2/examples/reference/lambda_virus.fa.gz
ref: results/index/genome.fa

1-1:
  name: index
  run: mkdir -p results/index && gzip -dcf $genome > $ref && bwa index $ref && samtools faidx $ref
  out: results/index

2-1:
  name: align
  comment: The list holds the two read files of each sample, one after the other.
  in: $reads.txt
  run: bwa mem -K 10000000 $ref ~Pair | samtools sort -o ~Bam
  ~Pair: { line: "-:2" }
  ~Bam: { line: /_1\.fq/, mod: "P'results/'F'1'S'.bam'" }
  out: $~Bam

3-1:
  name: call
  in: $2-1.out
  run: bcftools mpileup --no-version -f $ref ~Bam | bcftools call --no-version -mv > ~Vcf
  ~Bam: {}
  ~Vcf: { mods: $PATH/$FILENAME_NOEXT.vcf }
  out: $~Vcf
