import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import com.fasterxml.jackson.databind.ObjectWriter;
import com.fasterxml.jackson.dataformat.toml.TomlMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.DayOfWeek;
import java.time.Instant;
import java.time.LocalDate;
import java.time.LocalTime;
import java.time.ZoneOffset;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.CountDownLatch;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.ByteArraySerializer;
import org.apache.kafka.common.serialization.StringSerializer;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.Record;

/**
 * Kafka Streams on one thread, exactly once: STATE DEFINITIONS KAFKA TICKS LEVELS [SPARE PASSES].
 *
 * <p>To warm the JVM up, it first makes PASSES whole runs into the topic SPARE.
 *
 * <p>Prices are kept in an array: a state store would only slow it. Cuts are made by the ticks' times and not by
 * a punctuator, which runs only after the first tick beyond the cut has been applied.
 */
public class StreamsJob {
    public static class Tick {
        public String type, symbol, pair;
        public long ts, size;
        public double price, rate;
    }

    public record Level(String type, String index, String ts, String date, int seq, double level, String currency) {}

    record Index(String id, String currency, int rate, int[] slots, double[] units, double divisor) {}

    static final ObjectReader TICKS = new ObjectMapper().readerFor(Tick.class);
    static final ObjectWriter LEVELS = new ObjectMapper().writerFor(Level.class);
    static final int MOST_SLOTS = 1 << 16;

    final Map<String, Integer> slots = new HashMap<>();
    final double[] prices = new double[MOST_SLOTS];
    final int[] rates = new int[MOST_SLOTS];
    final List<Index> indices = new ArrayList<>();
    LocalDate day;
    long due, until, every;
    int seq;
    boolean timed;
    final CountDownLatch finished = new CountDownLatch(1);

    StreamsJob(Path folder) throws IOException {
        var toml = new TomlMapper();
        set("USDUSD", 1);
        try (var files = Files.newDirectoryStream(folder, "*.toml")) {
            for (Path file : files) {
                JsonNode family = toml.readTree(file.toFile());
                if (day == null) start(family);
                add(family.get("index").get(0), folder.resolve(family.at("/start/members").asText()));
            }
        }
    }

    void start(JsonNode family) {
        family.at("/start/fx").properties().forEach(rate -> set(rate.getKey(), rate.getValue().asDouble()));
        day = LocalDate.parse(family.at("/start/date").asText());
        day = day.plusDays(day.getDayOfWeek() == DayOfWeek.FRIDAY ? 3 : 1);
        due = millis(family.at("/schedule/open"));
        until = millis(family.at("/schedule/until"));
        every = family.at("/schedule/every").asLong() * 1000;
    }

    long millis(JsonNode time) {
        return day.atTime(LocalTime.parse(time.asText())).toInstant(ZoneOffset.UTC).toEpochMilli();
    }

    void add(JsonNode index, Path members) throws IOException {
        List<String> lines = Files.readAllLines(members);
        int[] own = new int[lines.size() - 1];
        double[] units = new double[own.length];
        for (int n = 0; n < own.length; n++) {
            String[] cells = lines.get(n + 1).split(","); // symbol,exchange,currency,country,price,shares,free_float
            own[n] = set(cells[0], Double.parseDouble(cells[4]));
            rates[own[n]] = slots.get("USD" + cells[2]);
            units[n] = Double.parseDouble(cells[5]) * Double.parseDouble(cells[6]);
        }
        String currency = index.get("currency").asText();
        int rate = slots.get("USD" + currency);
        double divisor = value(own, units, rate) / index.get("level").asDouble();
        indices.add(new Index(index.get("id").asText(), currency, rate, own, units, divisor));
    }

    int set(String name, double price) {
        int slot = slots.computeIfAbsent(name, unknown -> slots.size());
        prices[slot] = price;
        return slot;
    }

    double value(int[] own, double[] units, int rate) {
        double sum = 0;
        for (int n = 0; n < own.length; n++) sum += units[n] * prices[own[n]] / prices[rates[own[n]]];
        return sum * prices[rate];
    }

    class Calculator extends ContextualProcessor<byte[], byte[], String, byte[]> {
        @Override
        public void process(Record<byte[], byte[]> record) {
            if (timed && seq == 0) System.out.println("ready:"); // the first tick is later than the first cut
            try {
                Tick tick = TICKS.readValue(record.value());
                boolean last = tick.type.equals("heartbeat");
                while (due <= until && (last || due < tick.ts)) cut(record.timestamp());
                if (last) {
                    context().commit();
                    finished.countDown();
                } else if (tick.symbol != null) set(tick.symbol, tick.price);
                else set(tick.pair, tick.rate);
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
        }

        void cut(long written) throws IOException {
            String ts = Instant.ofEpochMilli(due).toString(), date = day.toString();
            seq++;
            due += every;
            for (Index index : indices) {
                double level = Math.round(value(index.slots, index.units, index.rate) / index.divisor * 100) / 100.0;
                var record = new Level("intraday", index.id, ts, date, seq, level, index.currency);
                context().forward(new Record<>(index.id, LEVELS.writeValueAsBytes(record), written));
            }
        }
    }

    public static void main(String[] args) throws IOException, InterruptedException {
        for (int pass = 0; args.length > 5 && pass < Integer.parseInt(args[6]); pass++) {
            var job = new StreamsJob(Path.of(args[1]));
            try (var streams = streams(job, args, args[5], args[5] + "-" + pass)) {
                streams.start();
                job.finished.await();
            }
        }
        var job = new StreamsJob(Path.of(args[1]));
        job.timed = true;
        var streams = streams(job, args, args[4], args[4]);
        Runtime.getRuntime().addShutdownHook(new Thread(streams::close));
        streams.start();
    }

    static KafkaStreams streams(StreamsJob job, String[] args, String levels, String id) {
        var topology = new Topology()
            .addSource("ticks", new ByteArrayDeserializer(), new ByteArrayDeserializer(), args[3])
            .addProcessor("calculator", () -> job.new Calculator(), "ticks")
            .addSink("levels", levels, new StringSerializer(), new ByteArraySerializer(), "calculator");
        var settings = new Properties();
        settings.put("application.id", id);
        settings.put("bootstrap.servers", args[2]);
        settings.put("state.dir", args[0]);
        settings.put("num.stream.threads", 1);
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("commit.interval.ms", 1000);
        settings.put("poll.ms", 10);
        settings.put("buffered.records.per.partition", 20_000);
        settings.put("consumer.max.poll.records", 10_000);
        settings.put("producer.batch.size", 262_144);
        return new KafkaStreams(topology, settings);
    }
}
