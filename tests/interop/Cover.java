import org.apache.flink.table.api.EnvironmentSettings;
import org.apache.flink.table.api.TableEnvironment;

/** Creates the table that the first argument defines, and prints each change of its total. */
public class Cover {
    public static void main(String[] arguments) {
        TableEnvironment tables = TableEnvironment.create(EnvironmentSettings.inStreamingMode());
        tables.getConfig().set("parallelism.default", "1");
        tables.executeSql(arguments[0]);
        tables.executeSql("SELECT COUNT(*), SUM(payload.copies) FROM cover")
            .collect()
            .forEachRemaining(System.out::println);
    }
}
